package main

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"runtime/pprof"
	"slices"
	"sync"
	"time"
)

// interleave gives each of n entrants one turn a round, and returns each one's samples.
// The order rotates, and a first round, which warms up, is dropped.
func interleave[S any](e *env, n int, turn func(entrant, round int) (S, error)) ([][]S, error) {
	samples := make([][]S, n)
	for round := range e.rounds + 1 {
		began := time.Now()
		for i := range n {
			entrant := (i + round) % n
			sample, err := turn(entrant, round)
			if err != nil {
				return nil, err
			}
			if round > 0 {
				samples[entrant] = append(samples[entrant], sample)
			}
		}
		e.roundsRun = round
		if round >= e.leastRounds && time.Until(e.deadline) < time.Since(began) {
			break
		}
	}
	return samples, nil
}

// labelled runs fn, and the goroutines that it starts, under a name in the CPU profile.
func labelled[S any](name string, fn func() (S, error)) (sample S, err error) {
	pprof.Do(context.Background(), pprof.Labels("entrant", name), func(context.Context) { sample, err = fn() })
	if err != nil {
		err = fmt.Errorf("%s: %w", name, err)
	}
	return sample, err
}

// share divides the numbers below n among callers, each with a context that can be cancelled, as a request's can.
func share(callers, n int, work func(ctx context.Context, from, to int) error) (time.Duration, error) {
	errs, start := make([]error, callers), make(chan struct{})
	var wg sync.WaitGroup
	for i := range callers {
		wg.Go(func() {
			ctx, cancel := context.WithCancel(context.Background())
			defer cancel()
			<-start
			errs[i] = work(ctx, i*n/callers, (i+1)*n/callers)
		})
	}
	began := time.Now()
	close(start)
	wg.Wait()
	return time.Since(began), errors.Join(errs...)
}

// forEach calls do for the numbers below n, on many goroutines. It is for work that is not timed.
func forEach(n int, do func(ctx context.Context, i int) error) error {
	_, err := share(min(n, 64), n, func(ctx context.Context, from, to int) (err error) {
		for i := from; i < to && err == nil; i++ {
			err = do(ctx, i)
		}
		return err
	})
	return err
}

func memStats() (m runtime.MemStats) {
	runtime.ReadMemStats(&m)
	return m
}

// liveHeap collects twice, since a sync.Pool lets go only in the second collection.
func liveHeap() float64 {
	runtime.GC()
	runtime.GC()
	return float64(memStats().HeapAlloc)
}

// A series has one figure for each round.
type series []float64

func seriesOf[S any](samples []S, figure func(S) float64) series {
	s := make(series, len(samples))
	for i, sample := range samples {
		s[i] = figure(sample)
	}
	return s
}

func (s series) quantile(q float64) float64 {
	sorted, at := slices.Sorted(slices.Values(s)), q*float64(len(s)-1)
	below := int(at)
	return sorted[below] + (at-float64(below))*(sorted[min(below+1, len(s)-1)]-sorted[below])
}

func (s series) median() float64 { return s.quantile(0.5) }

func (s series) mean() (mean float64) {
	for _, figure := range s {
		mean += figure / float64(len(s))
	}
	return mean
}

// minus subtracts from each figure base's in the same place.
func (s series) minus(base series) series {
	differences := make(series, len(s))
	for i := range s {
		differences[i] = s[i] - base[i]
	}
	return differences
}

// over divides each round's figure by base's in the same round.
func (s series) over(base series) series {
	ratios := make(series, len(s))
	for i := range s {
		ratios[i] = s[i] / base[i]
	}
	return ratios
}

// spread gives the median and, in brackets, the quartiles.
func (s series) spread() string {
	return fmt.Sprintf("%.2f (%.2f–%.2f)", s.median(), s.quantile(0.25), s.quantile(0.75))
}
