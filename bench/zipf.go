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
		if steps[i] = (step{int(popularity.Uint64()), i%100 == 50}); !steps[i].write {
			reads++
		}
	}
	return steps, reads
}

type zipfLap struct{ nanos, l1Hits, loads float64 }

// zipf runs the workload on caches whose L1 holds one part in so many of the keys.
func zipf(parts int) func(*env) (*table, error) {
	return func(e *env) (*table, error) {
		total, length := e.size(50_000), e.size(50_000)
		t := newTable("Zipf, all keys fit in L1", "", "Calls a second", "Time, ratio to Gorge", "L1 hit ratio", "Hit ratio", "Loads per 1,000 reads")
		entrants := slices.Concat([]entrant{plainGorge}, peers)
		if parts > 1 {
			t.title = fmt.Sprintf("Zipf, L1 holds %d%% of the keys", 100/parts)
			for i := range entrants {
				entrants[i].capacity = total / parts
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
		laps, err := interleave(e.rounds, len(replicas), func(i, round int) (zipfLap, error) {
			steps, reads := trace(round, total, length)
			return labelled(replicas[i].name, func() (zipfLap, error) { return play(replicas[i], keys[i], steps, reads) })
		})
		if err != nil {
			return nil, err
		}
		nanos := func(i int) series { return seriesOf(laps[i], func(l zipfLap) float64 { return l.nanos }) }
		for i, r := range replicas {
			loads := seriesOf(laps[i], func(l zipfLap) float64 { return l.loads }).median()
			t.add(r.name, count(1e9/nanos(i).median()), nanos(i).over(nanos(0)).spread(),
				percent(seriesOf(laps[i], func(l zipfLap) float64 { return l.l1Hits }).median()), percent(1-loads), fmt.Sprintf("%.1f", 1000*loads))
			if parts > 1 {
				t.bars = append(t.bars, bar{r.name, nanos(i).median()})
			}
		}
		return t, nil
	}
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
	return zipfLap{nanos: float64(took) / float64(len(steps)), l1Hits: 1 - float64(used.lookups)/reads, loads: float64(used.loads) / reads}, err
}
