package read_test

import (
	"context"
	"fmt"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/internal/bubble"
	"github.com/gorgecache/gorge/internal/expect"
	"github.com/gorgecache/gorge/internal/script"
)

func TestRefreshRunsOnceInItsWindow(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		c := script.Local[string](t, gorge.WithStaleWhileRevalidate(true), gorge.WithDefaultTTL(10*time.Second))
		var loads atomic.Int32
		load := func(context.Context) (string, error) {
			time.Sleep(time.Second)
			return fmt.Sprint("v", loads.Add(1)), nil
		}
		expect.Equal(t, <-async(t.Context(), c, load), fromLoader("v1"))
		// The window is the last half of the TTL, and the refresh takes a second.
		for range 60 {
			expect.Equal(t, <-async(t.Context(), c, load), fromL1("v1"))
			time.Sleep(100 * time.Millisecond)
		}
		synctest.Wait()
		expect.Equal(t, <-async(t.Context(), c, load), fromL1("v2"))
		expect.Equal(t, loads.Load(), 2)
		expect.Equal(t, c.Stats().Refreshes, 1)
	})
}

func TestACallerWhoseValueExpiredJoinsTheRefresh(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		c, release := script.Local[string](t, gorge.WithStaleWhileRevalidate(true)), make(chan struct{})
		expect.NoError(t, c.Set(t.Context(), "k", "old", 2*time.Second))
		time.Sleep(time.Second)
		expect.Equal(t, <-async(t.Context(), c, blocked("new", release)), fromL1("old"))
		time.Sleep(time.Second)
		late := async(t.Context(), c, script.Returning("a second load"))
		synctest.Wait()
		close(release)
		expect.Equal(t, <-late, fromLoader("new"))
	})
}

func TestRefreshesAreBoundedAndBackOff(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		c := script.Local[string](t, gorge.WithStaleWhileRevalidate(true))
		var loads atomic.Int32
		load := func(context.Context) (string, error) {
			loads.Add(1)
			time.Sleep(time.Second)
			return "", script.ErrSource
		}
		hitAll := func(keys int) {
			for i := range keys {
				expect.Equal(t, answerOf(c.FetchResult(t.Context(), fmt.Sprint(i), 0, load)), fromL1("old"))
			}
			synctest.Wait()
		}
		for i := range 1_000 {
			expect.NoError(t, c.Set(t.Context(), fmt.Sprint(i), "old", 2*time.Minute))
		}
		time.Sleep(time.Minute)
		hitAll(1_000)
		expect.Equal(t, loads.Load(), 64)
		time.Sleep(15 * time.Second)
		hitAll(64)
		expect.Equal(t, loads.Load(), 64)
		time.Sleep(2 * time.Second) // a quarter of the window has passed since they failed
		hitAll(64)
		expect.Equal(t, loads.Load(), 128)
		time.Sleep(time.Second)
	})
}
