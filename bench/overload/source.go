package main

import (
	"context"
	"errors"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"
)

const (
	sourceConnections = 64
	queryTime         = 20 * time.Millisecond
	// Each time that so many more queries wait for a connection, a query takes queryTime longer.
	crowd = 8 * sourceConnections
	// A source that is slow, or failing, takes so many times as long.
	slowdown = 10
)

var errSourceFailed = errors.New("the source failed")

// A source imitates a database. A query waits in line for a connection, and gives up when its context ends.
type source struct {
	connections   chan struct{}
	slow, failing atomic.Bool

	mu sync.Mutex
	// queries are those that run or wait.
	queries map[*query]struct{}
	// callers counts, by key, the requests that the service has yet to answer.
	callers map[string]int
}

type query struct {
	ctx  context.Context
	keys []string
}

func newSource() *source {
	return &source{
		connections: make(chan struct{}, sourceConnections),
		queries:     make(map[*query]struct{}),
		callers:     make(map[string]int),
	}
}

func valueOf(key string) string { return key + strings.Repeat(".", 200) }

func (s *source) read(ctx context.Context, key string) (string, error) {
	values, err := s.readMany(ctx, []string{key})
	return values[key], err
}

// readMany is one query, which takes as long for any number of keys.
func (s *source) readMany(ctx context.Context, keys []string) (map[string]string, error) {
	q := &query{ctx, keys}
	s.locked(func() { s.queries[q] = struct{}{} })
	defer s.locked(func() { delete(s.queries, q) })

	select {
	case s.connections <- struct{}{}:
		defer func() { <-s.connections }()
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	select {
	case <-time.After(s.timeForQuery()):
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	if s.failing.Load() {
		return nil, errSourceFailed
	}
	values := make(map[string]string, len(keys))
	for _, key := range keys {
		values[key] = valueOf(key)
	}
	return values, nil
}

func (s *source) timeForQuery() time.Duration {
	s.mu.Lock()
	defer s.mu.Unlock()
	waiting := max(len(s.queries)-sourceConnections, 0)
	d := queryTime + queryTime*time.Duration(waiting)/crowd
	if s.slow.Load() {
		return d * slowdown
	}
	return d
}

// want notes that a caller waits for key, until it calls the result.
func (s *source) want(key string) (done func()) {
	s.locked(func() { s.callers[key]++ })
	return func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.callers[key]--
		if s.callers[key] == 0 {
			delete(s.callers, key)
		}
	}
}

// load counts the queries that have not been cancelled, and those of them that no caller waits for.
func (s *source) load() (queries, unwanted int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for q := range s.queries {
		if q.ctx.Err() != nil {
			continue
		}
		queries++
		if !slices.ContainsFunc(q.keys, func(key string) bool { return s.callers[key] > 0 }) {
			unwanted++
		}
	}
	return queries, unwanted
}

func (s *source) locked(do func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	do()
}
