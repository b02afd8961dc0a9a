package read_test

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/internal/bubble"
	"github.com/gorgecache/gorge/internal/expect"
	"github.com/gorgecache/gorge/internal/script"
)

func TestCallersOfALoaderThatIgnoresItsContextLeaveOnTime(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		const timeout, grace = 200 * time.Millisecond, 10 * time.Millisecond
		c, release := script.Local[string](t, gorge.WithLoadTimeout(timeout), gorge.WithStaleIfError(time.Hour)), make(chan struct{})
		expect.NoError(t, c.Set(t.Context(), "k", "old", time.Second))
		time.Sleep(time.Second)

		began := time.Now()
		withStale, without := async(t.Context(), c, blocked("late", release)), fetchAsync(t.Context(), c, "other", blocked("late", release))
		expect.Equal(t, <-withStale, answer{value: "old", source: gorge.SourceL1, stale: true})
		expect.Error(t, (<-without).err, context.DeadlineExceeded)
		expect.Equal(t, time.Since(began), timeout+grace)
		expect.Equal(t, c.Stats().LoadsRunning, 2)

		close(release)
		synctest.Wait()
		expect.Equal(t, cached(t, c, "other"), "")
		expect.Equal(t, c.Stats().LoadErrors, 2)
		expect.Equal(t, c.Stats().LoadsRunning, 0)
	})
}

func TestALoaderMayAnswerItsDeadlineWithAValue(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		got := <-async(t.Context(), script.Local[string](t), func(ctx context.Context) (string, error) {
			<-ctx.Done()
			time.Sleep(time.Millisecond)
			return "last resort", nil
		})
		expect.Equal(t, got, fromLoader("last resort"))
	})
}

func TestLoadsThatNobodyWaitsForAreBounded(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		const callers, rounds, bound = 50, 100, 256
		c, release := script.Local[string](t, gorge.WithLoadBackoff(time.Hour)), make(chan struct{})
		hung := func(ctx context.Context) (string, error) {
			select {
			case <-release:
				return "slow", nil
			case <-ctx.Done():
				return "", ctx.Err()
			}
		}
		patient := fetchAsync(t.Context(), c, "awaited", hung)
		for round := range rounds {
			var wg sync.WaitGroup
			for i := range callers {
				wg.Go(func() { _, _ = c.Fetch(within(t, 50*time.Millisecond), fmt.Sprint(round, "/", i), 0, hung) })
			}
			wg.Wait()
			synctest.Wait()
			expect.Equal(t, c.Stats().LoadsRunning, 1+min(bound, (round+1)*callers))
		}
		expect.Equal(t, c.Stats().LoadsCancelled, callers*rounds-bound)
		expect.Equal(t, c.Stats().LoadErrors, 0)

		close(release)
		expect.Equal(t, <-patient, fromLoader("slow"))
		synctest.Wait()
		expect.Equal(t, cached(t, c, "0/0"), "slow")
		// The newest were cancelled, which starts no backoff.
		expect.Equal(t, <-fetchAsync(t.Context(), c, "99/0", script.Returning("again")), fromLoader("again"))
	})
}

func TestLoadsWaitInOrderForTheirTurn(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		c := script.Local[string](t, gorge.WithMaxConcurrentLoads(2))
		var mu sync.Mutex
		var order []int
		var calls []<-chan answer
		for i := range 6 {
			ctx := t.Context()
			if i == 3 {
				ctx = within(t, 500*time.Millisecond)
			}
			calls = append(calls, fetchAsync(ctx, c, fmt.Sprint(i), func(context.Context) (string, error) {
				mu.Lock()
				order = append(order, i)
				mu.Unlock()
				time.Sleep(time.Second)
				return "v", nil
			}))
			time.Sleep(time.Millisecond)
		}
		s := c.Stats()
		expect.Equal(t, [2]int{s.LoadsRunning, s.LoadsWaiting}, [2]int{2, 4})
		for _, call := range calls {
			<-call
		}
		if !slices.Equal(order, []int{0, 1, 2, 4, 5}) {
			t.Errorf("the loaders ran in the order %v", order)
		}
		s = c.Stats()
		expect.Equal(t, [3]int{s.LoadsRunning, s.LoadsWaiting, int(s.LoadsCancelled)}, [3]int{0, 0, 1})
	})
}

func TestTheWaitForATurnHasADeadline(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		c, release := script.Local[string](t, gorge.WithMaxConcurrentLoads(1), gorge.WithLoadTimeout(time.Second)), make(chan struct{})
		defer close(release)
		async(t.Context(), c, blocked("stuck", release))
		synctest.Wait()
		began := time.Now()
		expect.Error(t, (<-fetchAsync(t.Context(), c, "next", script.Returning("v"))).err, context.DeadlineExceeded)
		expect.Equal(t, time.Since(began), time.Second)
	})
}

func TestALoadThatALoaderWaitsForNeedsNoPermit(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		c := script.Local[string](t, gorge.WithMaxConcurrentLoads(1))
		unlimited := view(t, c.Node, gorge.WithMaxConcurrentLoads(1000))
		expect.Equal(t, <-async(t.Context(), c, via(c, "middle", via(c, "inner", script.Returning("v")))), fromLoader("<<v>>"))

		// The part is already waiting for the place that the page holds, and so is the piece that it will ask for.
		began := time.Now()
		page := fetchAsync(t.Context(), c, "page", via(unlimited, "part", via(c, "piece", script.Returning("unused"))))
		synctest.Wait()
		piece := fetchAsync(t.Context(), c, "piece", script.Returning("piece"))
		expect.Equal(t, <-page, fromLoader("<<piece>>"))
		expect.Equal(t, <-piece, fromLoader("piece"))
		expect.Equal(t, time.Since(began), 2*time.Millisecond)
	})
}

func TestLoadsInsideAnotherViewsLoaderTakeTheirTurn(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		pages := script.Local[string](t, gorge.WithMaxConcurrentLoads(100))
		parts := view(t, pages.Node, gorge.WithMaxConcurrentLoads(1))
		slow := func(context.Context) (string, error) {
			time.Sleep(time.Second)
			return "v", nil
		}
		began := time.Now()
		first := fetchAsync(t.Context(), pages, "page1", via(parts, "part1", slow))
		second := fetchAsync(t.Context(), pages, "page2", via(parts, "part2", slow))
		expect.NoError(t, (<-first).err)
		expect.NoError(t, (<-second).err)
		expect.Equal(t, time.Since(began), 2*time.Second+time.Millisecond)
	})
}

func TestViewsWithLimitsThatFetchFromEachOtherFinish(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		a := script.Local[string](t, gorge.WithMaxConcurrentLoads(1))
		b, began := view(t, a.Node), time.Now()
		first := fetchAsync(t.Context(), a, "a1", via(b, "b2", script.Returning("v")))
		second := fetchAsync(t.Context(), b, "b1", via(a, "a2", script.Returning("v")))
		expect.Equal(t, <-first, fromLoader("<v>"))
		expect.Equal(t, <-second, fromLoader("<v>"))
		expect.Equal(t, time.Since(began), time.Millisecond)
	})
}

func TestALoadThatHadToWaitCanStillBeJoined(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		c := script.Local[string](t, gorge.WithMaxConcurrentLoads(1), gorge.WithLoadTimeout(time.Second))
		slow := func(context.Context) (string, error) {
			time.Sleep(800 * time.Millisecond)
			return "first", nil
		}
		fetchAsync(t.Context(), c, "other", slow)
		synctest.Wait()
		async(t.Context(), c, slow)
		time.Sleep(1100 * time.Millisecond)
		expect.Equal(t, <-async(t.Context(), c, script.Returning("second")), fromLoader("first"))
	})
}

func TestACallerThatHasAlreadyLeftStartsNoLoad(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		c := script.Local[string](t)
		expect.Error(t, (<-async(within(t, 0), c, script.Returning("v"))).err, context.DeadlineExceeded)
		synctest.Wait()
		expect.Equal(t, c.Stats().Loads, 0)
	})
}
