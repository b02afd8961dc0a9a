package main

import (
	"bufio"
	"compress/gzip"
	"container/list"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// errLeftOut is the error of a case that lacks its input. The run says so, and does not fail.
var errLeftOut = errors.New("left out")

// traceFiles returns the traces in dir: text files with one key a line, which may be compressed.
func traceFiles(dir string) (paths []string, err error) {
	files, err := os.ReadDir(dir)
	if err != nil {
		return nil, fmt.Errorf("-traces: %w", err)
	}
	for _, file := range files {
		if ext := filepath.Ext(file.Name()); !file.IsDir() && (ext == ".gz" || ext == ".txt") {
			paths = append(paths, filepath.Join(dir, file.Name()))
		}
	}
	if len(paths) == 0 {
		return nil, fmt.Errorf("-traces: %s has no .gz or .txt file", dir)
	}
	return paths, nil
}

func readTrace(path string) (keys []string, err error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer func() { _ = file.Close() }()
	var text io.Reader = file
	if filepath.Ext(path) == ".gz" {
		if text, err = gzip.NewReader(file); err != nil {
			return nil, err
		}
	}
	lines := bufio.NewScanner(text)
	for lines.Scan() {
		if key := strings.TrimSpace(lines.Text()); key != "" {
			keys = append(keys, key)
		}
	}
	if lines.Err() == nil && len(keys) == 0 {
		return nil, errors.New("it has no keys")
	}
	return keys, lines.Err()
}

// roomsFor returns a small and a large cache for a trace of so many reads.
func roomsFor(reads int) []int {
	if reads < 250_000 {
		return []int{300, 3_000}
	}
	return []int{1_250, 10_000}
}

func traceHitRatios(e *env) (*table, error) {
	if e.traces == "" {
		return nil, fmt.Errorf("%w, since -traces names no folder", errLeftOut)
	}
	paths, err := traceFiles(e.traces)
	if err != nil {
		return nil, err
	}
	entrants := []entrant{memoryGorge, otterFloor, lruFloor}
	t := newTable("Reads that hit, on recorded traffic", "Trace", "Reads", "Room", memoryGorge.name, otterFloor.name, lruFloor.name)
	var own, otter, lru series
	for _, path := range paths {
		keys, err := readTrace(path)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", path, err)
		}
		name := strings.TrimSuffix(filepath.Base(path), filepath.Ext(path))
		for _, room := range roomsFor(len(keys)) {
			ratios, err := hitRatios(e, entrants, room, keys)
			if err != nil {
				return nil, fmt.Errorf("%s: %w", path, err)
			}
			own, otter, lru = append(own, ratios[0]), append(otter, ratios[1]), append(lru, ratios[2])
			t.add(name, count(len(keys)), count(room), percent(ratios[0]), percent(ratios[1]), percent(ratios[2]))
		}
	}
	t.add("Mean", "", "", percent(own.mean()), percent(otter.mean()), percent(lru.mean()))
	t.targets = []target{
		pointsAhead("Mean not under otter", own.mean()-otter.mean(), 0),
		pointsAhead("No case over 3 points under otter", slices.Min(own.minus(otter)), -3),
		pointsAhead("Mean a point over otter and LRU", own.mean()-max(otter.mean(), lru.mean()), 1).asAim(),
	}
	return t, nil
}

// lruFloor evicts the key that has gone unread longest. It is for one caller, and keeps no values.
var lruFloor = entrant{name: "LRU", wire: func(_ *env, r *replica) error {
	var order list.List
	places := make(map[string]*list.Element)
	r.fetch = func(_ context.Context, key string) error {
		if place := places[key]; place != nil {
			order.MoveToBack(place)
			return nil
		}
		r.loads.Add(1)
		places[key] = order.PushBack(key)
		if order.Len() > r.capacity {
			delete(places, order.Remove(order.Front()).(string))
		}
		return nil
	}
	return nil
}}
