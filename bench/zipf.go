package main

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"runtime"
	"slices"
	"time"
)

// A step reads a key, or deletes it as after a change to the source.
type step struct {
	key   int
	write bool
}

// trace returns the same steps for every entrant in a round. One in a hundred is a write.
func trace(round, keys, length int) (steps []step, reads float64) {
	random := rand.New(rand.NewPCG(uint64(round), 1))
	popularity := rand.NewZipf(random, 1.01, 1, uint64(keys-1))
	steps = make([]step, length)
	for i := range steps {
		steps[i] = step{key: int(popularity.Uint64()), write: i%100 == 50}
		if !steps[i].write {
			reads++
		}
	}
	return steps, reads
}

type zipfLap struct{ nanos, l1Hits, loads, redisNanos float64 }

// leastSteps lets each caller of a quick run read a key after its own write, however the callers interleave.
const leastSteps = 3_000

// A zipf is a workload in which a few keys get most of the calls.
type zipf struct {
	keys, steps int
	// tenth gives L1 room for a tenth of the keys, and not for all.
	tenth bool
	// targets is given each entrant's times.
	targets func(map[string]series) []target
}

func zipfTargets(nanos map[string]series) []target { return toSturdyc(nanos, 1.05, 0.8) }

func distantZipfTargets(nanos map[string]series) []target {
	targets := toSturdyc(nanos, 1.35, 1)
	for _, peer := range []entrant{rueidisPeer, redisCachePeer} {
		targets = append(targets, below(peer.name, nanos[backgroundGorge.name].over(nanos[peer.name])).of(backgroundGorge.name))
	}
	return targets
}

func toSturdyc(nanos map[string]series, required, aim float64) []target {
	ratio := nanos[backgroundGorge.name].over(nanos[sturdycPeer.name])
	return []target{
		atMost(required, sturdycPeer.name, ratio).of(backgroundGorge.name),
		atMost(aim, sturdycPeer.name, ratio).of(backgroundGorge.name).asAim(),
	}
}

func (z zipf) run(e *env) (*table, error) {
	total := e.size(z.keys)
	entrants := slices.Concat([]entrant{plainGorge, backgroundGorge}, peers)
	if z.tenth {
		entrants = slices.Concat([]entrant{plainGorge}, peers) // most of the time goes to L2 hits here, and not to stores
		for i := range entrants {
			entrants[i].capacity = total / 10
		}
	}
	replicas, err := e.keep(entrants...)
	if err != nil {
		return nil, err
	}
	keys := make([][]string, len(replicas))
	for i, r := range replicas {
		keys[i] = names(fmt.Sprintf("user%d:res", i), total)
		if err := r.warm(keys[i]); err != nil {
			return nil, err
		}
	}
	laps, err := interleave(e, len(replicas), func(i, round int) (zipfLap, error) {
		steps, reads := trace(round, total, max(e.size(z.steps), leastSteps))
		return labelled(replicas[i].name, func() (zipfLap, error) { return play(replicas[i], keys[i], steps, reads) })
	})
	if err != nil {
		return nil, err
	}
	return z.table(entrants, laps), nil
}

func (z zipf) table(entrants []entrant, laps [][]zipfLap) *table {
	t := newTable(fmt.Sprintf("Zipf, all %s keys fit in L1", count(z.keys)),
		"", "Calls a second", "Time, ratio to sturdyc", "L1 hit ratio", "Hit ratio", "Loads per 1,000 reads", "Redis CPU")
	if z.tenth {
		t.title = "Zipf, L1 holds 10% of the keys"
	}
	times := make(map[string]series)
	for i, n := range entrants {
		times[n.name] = seriesOf(laps[i], func(l zipfLap) float64 { return l.nanos })
	}
	for i, n := range entrants {
		nanos := times[n.name]
		l1Hits := seriesOf(laps[i], func(l zipfLap) float64 { return l.l1Hits }).median()
		loads := seriesOf(laps[i], func(l zipfLap) float64 { return l.loads }).median()
		redisNanos := seriesOf(laps[i], func(l zipfLap) float64 { return l.redisNanos }).median()
		t.add(n.name, count(1e9/nanos.median()), nanos.over(times[sturdycPeer.name]).spread(),
			percent(l1Hits), percent(1-loads), fmt.Sprintf("%.1f", 1000*loads), duration(redisNanos))
		t.noteTime(n.name, nanos.median())
	}
	if z.targets != nil {
		t.targets = z.targets(times)
	}
	return t
}

func play(r *replica, keys []string, steps []step, reads float64) (zipfLap, error) {
	const callers = 16
	var took time.Duration
	runtime.GC()
	used, err := r.using(func() (err error) {
		took, err = share(callers, len(steps), func(ctx context.Context, from, to int) error {
			for _, s := range steps[from:to] {
				call := r.fetch
				if s.write {
					call = r.remove
				}
				if err := call(ctx, keys[s.key]); err != nil {
					return err
				}
			}
			return nil
		})
		return err
	})
	if err == nil && (used.loads == 0 || used.lookups < used.loads || float64(used.lookups) >= reads) {
		err = errors.New("wrong path: the workload did not reach L1, Redis and the loader")
	}
	calls := float64(len(steps))
	return zipfLap{
		nanos: float64(took) / calls, redisNanos: float64(used.redisCPU) / calls,
		l1Hits: 1 - float64(used.lookups)/reads, loads: float64(used.loads) / reads,
	}, err
}
