package main

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"slices"
	"time"
)

func propagation(e *env) (*table, error) {
	entrants := []entrant{rueidisPeer, plainGorge}
	replicas, err := e.keep(slices.Concat(entrants, entrants)...)
	if err != nil {
		return nil, err
	}
	delays, err := interleave(e.rounds, len(entrants), func(i, round int) (series, error) {
		return labelled(entrants[i].name, func() (delays series, err error) {
			for _, key := range names(fmt.Sprintf("user%d:%03d", i, round), e.size(300)) {
				delay, err := propagate(e.ctx, replicas[i], replicas[i+len(entrants)], key)
				if err != nil {
					return nil, err
				}
				delays = append(delays, float64(delay))
			}
			return delays, nil
		})
	})
	if err != nil {
		return nil, err
	}
	t := newTable("From the start of a delete to its effect on a peer", "", "p50", "Ratio at p50", "p99", "Ratio at p99")
	for i, n := range entrants {
		row := []string{n.name}
		for _, q := range []float64{0.5, 0.99} {
			at := func(round series) float64 { return round.quantile(q) }
			own := seriesOf(delays[i], at)
			row = append(row, duration(own.median()), own.over(seriesOf(delays[0], at)).spread())
		}
		t.add(row...)
	}
	return t, nil
}

// propagate returns the time from the start of writer's delete to that of reader's first read that misses.
func propagate(ctx context.Context, writer, reader *replica, key string) (time.Duration, error) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	// The key is in L1 once a read takes no round trip.
	for trips := int64(-1); trips != reader.trips.Load(); {
		trips = reader.trips.Load()
		if err := reader.fetch(ctx, key); err != nil {
			return 0, err
		}
	}
	var began, missed time.Time
	loads, written := reader.loads.Load(), make(chan error, 1)
	go func() {
		began = time.Now()
		written <- writer.remove(ctx, key)
	}()
	var err error
	for err == nil && reader.loads.Load() == loads {
		runtime.Gosched()
		missed = time.Now()
		err = errors.Join(reader.fetch(ctx, key), ctx.Err())
	}
	err = errors.Join(err, <-written)
	return missed.Sub(began), err
}
