package main

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"

	"github.com/gorgecache/gorge"
)

// A pattern makes the function that gives the key of each read, for a cache with room for so many entries.
type pattern struct {
	name string
	keys func(random *rand.Rand, room int) func(read int) int
}

var patterns = []pattern{
	{"Zipf", func(random *rand.Rand, room int) func(int) int {
		popularity := rand.NewZipf(random, 1.01, 1, uint64(20*room))
		return func(int) int { return int(popularity.Uint64()) }
	}},
	{"A hot set with a scan", func(random *rand.Rand, room int) func(int) int {
		return func(read int) int {
			if read%2 == 0 {
				return random.IntN(room * 8 / 10)
			}
			return room + read
		}
	}},
	{"A looping scan", func(_ *rand.Rand, room int) func(int) int {
		return func(read int) int { return read % (room * 3 / 2) }
	}},
	{"A shifting set", func(random *rand.Rand, room int) func(int) int {
		return func(read int) int { return read/(10*room)*room + random.IntN(room*8/10) }
	}},
}

// memoryGorge has no Redis, so each miss of L1 is a load, as it is for the floors.
var memoryGorge = entrant{name: "Gorge", wire: func(_ *env, r *replica) error {
	c, err := gorge.New[user](nil, gorge.WithL1MaxItems(int64(r.capacity)))
	if err != nil {
		return err
	}
	r.closers = append(r.closers, func() { _ = c.Close() })
	load := r.load
	r.fetch = func(ctx context.Context, key string) error {
		u, err := c.Fetch(ctx, key, ttl, load)
		return checked(&u, err)
	}
	return nil
}}

func patternHitRatios(e *env) (*table, error) {
	room := e.size(2_000)
	entrants := []entrant{memoryGorge, otterFloor, ristrettoFloor}
	t := newTable(fmt.Sprintf("Reads that hit, with room for %s entries", count(room)), "", memoryGorge.name, otterFloor.name, ristrettoFloor.name)
	for _, p := range patterns {
		keys, keyOf := make([]string, 100*room), p.keys(rand.New(rand.NewPCG(1, 2)), room)
		for read := range keys {
			keys[read] = fmt.Sprint("user:", keyOf(read))
		}
		ratios, err := hitRatios(e, entrants, room, keys)
		if err != nil {
			return nil, err
		}
		if slices.Max(ratios) >= 1-float64(room)/float64(len(keys)) {
			return nil, fmt.Errorf("wrong path: %s: a cache never had to choose", p.name)
		}
		own, otter, ristretto := ratios[0], ratios[1], ratios[2]
		t.add(p.name, percent(own), percent(otter), percent(ristretto))
		t.targets = append(t.targets,
			pointsAhead("Within 4 points of otter", own-otter, -4).of(p.name),
			pointsAhead("Not under Ristretto", own-ristretto, 0).of(p.name),
			pointsAhead("Not under otter", own-otter, 0).of(p.name).asAim())
	}
	return t, nil
}

// pointsAhead is the target that a difference of two hit ratios is at least so many percentage points.
func pointsAhead(claim string, difference, least float64) target {
	return target{claim: claim, measured: fmt.Sprintf("%+.1f points", 100*difference), met: 100*difference >= least}
}

// hitRatios has each entrant read keys, with room for so many entries.
func hitRatios(e *env, entrants []entrant, room int, keys []string) (ratios []float64, err error) {
	for _, n := range entrants {
		n.capacity = room
		ratio, err := labelled(n.name, func() (float64, error) { return hitRatio(e, n, keys) })
		if err != nil {
			return nil, err
		}
		ratios = append(ratios, ratio)
	}
	return ratios, nil
}

// hitRatio starts with an empty cache, and counts from the first read.
func hitRatio(e *env, n entrant, keys []string) (float64, error) {
	r, err := e.open(n)
	if err != nil {
		return 0, err
	}
	defer r.close()
	for _, key := range keys {
		if err := r.fetch(e.ctx, key); err != nil {
			return 0, err
		}
	}
	return 1 - float64(r.loads.Load())/float64(len(keys)), nil
}
