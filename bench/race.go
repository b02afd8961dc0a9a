package main

import (
	"cmp"
	"context"
	"fmt"
	"math/rand/v2"
	"runtime"
	"slices"
	"time"
)

// A path is a way through a cache.
type path int

const (
	l1Hit path = iota
	l2Hit
	miss
	set
)

// A race times entrants on one path. The first is the base of the ratios.
type race struct {
	title    string
	path     path
	entrants []entrant
	// calls is the number in one turn, of all callers together.
	calls   int
	callers int // 1 if not set
	batch   int // keys in a call, if they are several
	// resident is the number of keys in both tiers before each turn, 2,000 if not set. L1 hits go round them.
	resident int
	targets  func(standings) []target
}

// A lap is one turn's figures, for each call.
type lap struct{ nanos, allocs, trips, redisNanos float64 }

// A standing is one entrant's figures, round by round.
type standing struct{ nanos, allocs, trips, redisNanos series }

type standings map[string]standing

func (s standings) ratio(n, base entrant) series { return s[n.name].nanos.over(s[base.name].nanos) }

func (c race) run(e *env) (*table, error) {
	c.callers = cmp.Or(c.callers, 1)
	c.resident = cmp.Or(c.resident, 2_000)
	c.calls = max(e.size(c.calls), c.callers)
	if e.quick && c.batch > 0 {
		c.calls = 1
	}
	if c.path == l2Hit {
		for i, n := range c.entrants {
			if _, err := c.visit(e, n, c.keys(e, i, 0)); err != nil {
				return nil, fmt.Errorf("%s: %w", n.name, err)
			}
		}
	}
	laps, err := interleave(e, len(c.entrants), func(i, round int) (lap, error) {
		return labelled(c.entrants[i].name, func() (lap, error) { return c.turn(e, i, round) })
	})
	if err != nil {
		return nil, err
	}
	results := make(standings)
	for i, n := range c.entrants {
		results[n.name] = standing{
			seriesOf(laps[i], func(l lap) float64 { return l.nanos }),
			seriesOf(laps[i], func(l lap) float64 { return l.allocs }),
			seriesOf(laps[i], func(l lap) float64 { return l.trips }),
			seriesOf(laps[i], func(l lap) float64 { return l.redisNanos }),
		}
	}
	return c.table(results), nil
}

func (c race) table(results standings) *table {
	t := newTable(c.title, "", "Time per call", "Ratio to "+c.entrants[0].name, "Allocations", "Round trips", "Redis CPU")
	for _, n := range c.entrants {
		s := results[n.name]
		t.add(n.name, duration(s.nanos.median()), results.ratio(n, c.entrants[0]).spread(),
			fmt.Sprintf("%.1f", s.allocs.median()), fmt.Sprintf("%.2f", s.trips.median()), duration(s.redisNanos.median()))
		t.noteTime(n.name, s.nanos.median())
	}
	if c.targets != nil {
		t.targets = c.targets(results)
	}
	return t
}

func (c race) residentKeys(e *env, i int) []string {
	return names(fmt.Sprintf("user%d:res", i), e.size(c.resident)*cmp.Or(c.entrants[i].resident, 1))
}

// keys returns those that entrant i uses in a round. Entrants share none, and all are of one length.
func (c race) keys(e *env, i, round int) []string {
	if c.path == l2Hit {
		round = 0 // each turn's replica is new, and has not seen them
	}
	keys := c.residentKeys(e, i)
	if c.path != l1Hit {
		keys = names(fmt.Sprintf("user%d:%03d", i, round), c.calls*cmp.Or(c.batch, 1))
	}
	rand.New(rand.NewPCG(1, 2)).Shuffle(len(keys), func(a, b int) { keys[a], keys[b] = keys[b], keys[a] })
	return keys
}

// visit reads keys through a replica of its own, and so leaves them in Redis.
func (race) visit(e *env, n entrant, keys []string) (usage, error) {
	r, err := e.open(n)
	if err != nil {
		return usage{}, err
	}
	defer r.close()
	return r.using(func() error {
		return forEach(len(keys), func(ctx context.Context, i int) error { return r.fetch(ctx, keys[i]) })
	})
}

func (c race) turn(e *env, i, round int) (lap, error) {
	r, err := e.open(c.entrants[i])
	if err != nil {
		return lap{}, err
	}
	defer r.close()
	if err := c.prepare(e, r, i, round); err != nil {
		return lap{}, err
	}
	keys := c.keys(e, i, round)
	if c.path == l1Hit && r.slow {
		c.calls = max(c.calls/10, c.callers)
	}
	work := c.work(r, keys)
	var took time.Duration
	var allocs uint64
	runtime.GC()
	used, err := r.using(func() (err error) {
		before := memStats().Mallocs
		took, err = share(c.callers, c.calls, work)
		allocs = memStats().Mallocs - before
		return err
	})
	if err != nil {
		return lap{}, err
	}
	calls := float64(c.calls)
	figures := lap{float64(took) / calls, float64(allocs) / calls, float64(used.trips) / calls, float64(used.redisCPU) / calls}
	return figures, c.verify(e, r, used, keys)
}

// prepare fills L1, opens the connections, and has Redis learn the scripts.
func (c race) prepare(e *env, r *replica, i, round int) (err error) {
	opening := fmt.Sprintf("open%d:%03d", i, round)
	switch {
	case c.path == set:
		err = r.set(e.ctx, opening)
	case c.batch > 0:
		// go-redis opens another connection for its first pipeline.
		err = r.fetchMany(e.ctx, []string{opening})
	}
	if err != nil {
		return err
	}
	return r.warm(c.residentKeys(e, i))
}

func (c race) work(r *replica, keys []string) func(ctx context.Context, from, to int) error {
	if c.batch > 0 {
		return func(ctx context.Context, from, to int) error {
			for batch := range slices.Chunk(keys[from*c.batch:to*c.batch], c.batch) {
				if err := r.fetchMany(ctx, batch); err != nil {
					return err
				}
			}
			return nil
		}
	}
	switch {
	case c.path == set:
		return goRound(keys, r.set)
	case r.fetchID != nil:
		ids := make([]int, len(keys))
		for i, key := range keys {
			ids[i] = idOf(key)
		}
		return goRound(ids, r.fetchID)
	}
	return goRound(keys, r.fetch)
}

// goRound calls with each key in turn, and starts again after the last.
func goRound[K any](keys []K, call func(context.Context, K) error) func(ctx context.Context, from, to int) error {
	return func(ctx context.Context, from, to int) error {
		next := from % len(keys)
		for range to - from {
			if err := call(ctx, keys[next]); err != nil {
				return err
			}
			next++
			if next == len(keys) {
				next = 0
			}
		}
		return nil
	}
}

// verify fails unless the turn took the race's path, and left in Redis what it should.
func (c race) verify(e *env, r *replica, used usage, keys []string) error {
	if r.check != nil {
		if err := r.check(); err != nil {
			return err
		}
	}
	var err error
	switch c.path {
	case l1Hit:
		return used.expect(0, 0)
	case l2Hit:
		return used.expect(len(keys), 0)
	case miss:
		err = used.expect(len(keys), len(keys))
	case set:
		err = used.expect(0, 0)
	}
	if err != nil {
		return err
	}
	used, err = c.visit(e, r.entrant, keys)
	if err != nil {
		return err
	}
	return used.expect(len(keys), 0)
}
