package read_test

import (
	"context"
	"fmt"
	"runtime"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/internal/bubble"
	"github.com/gorgecache/gorge/internal/expect"
	"github.com/gorgecache/gorge/internal/script"
)

func TestAnOldValueStandsInWithinItsWindow(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		c := script.Local[string](t, gorge.WithStaleIfError(time.Minute), gorge.WithSoftTimeout(time.Second))
		stale := answer{value: "old", source: gorge.SourceL1, stale: true}
		expect.NoError(t, c.Set(t.Context(), "k", "old", time.Second))
		time.Sleep(time.Minute)
		expect.Equal(t, <-async(t.Context(), c, script.Failing(script.ErrSource)), stale)
		expect.Error(t, expect.ErrOf(c.Get(t.Context(), "k")), gorge.ErrMiss)
		time.Sleep(time.Second)
		expect.Equal(t, <-async(t.Context(), c, script.Failing(script.ErrSource)), answer{err: script.ErrSource})

		expect.NoError(t, c.Set(t.Context(), "k", "old", time.Second))
		time.Sleep(time.Second)
		began, release := time.Now(), make(chan struct{})
		expect.Equal(t, <-async(t.Context(), c, blocked("new", release)), stale)
		expect.Equal(t, time.Since(began), time.Second)
		close(release)
		synctest.Wait()
		expect.Equal(t, <-async(t.Context(), c, script.Failing(script.ErrSource)), fromL1("new"))
	})
}

func TestAValueInvalidatedDuringTheLoadIsNotServedStale(t *testing.T) {
	for name, write := range writes {
		t.Run(name, func(t *testing.T) {
			bubble.Test(t, func(t *testing.T) {
				c := script.Local[string](t, gorge.WithStaleIfError(time.Minute))
				expect.NoError(t, c.Set(t.Context(), "k", "old", time.Second, "t"))
				time.Sleep(time.Second)
				got := <-async(t.Context(), c, func(ctx context.Context) (string, error) {
					if err := write(ctx, c.Node); err != nil {
						return "", err
					}
					return "", script.ErrSource
				})
				expect.Equal(t, got, answer{err: script.ErrSource})
			})
		})
	}
}

func TestARecordThatIsGoneIsNotServedStaleLater(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		c := script.Local[string](t, gorge.WithStaleIfError(time.Minute), gorge.WithNegativeCacheTTL(0))
		expect.NoError(t, c.Set(t.Context(), "k", "old", time.Second))
		time.Sleep(time.Second)
		expect.Error(t, (<-async(t.Context(), c, script.Failing(gorge.ErrNotFound))).err, gorge.ErrNotFound)
		expect.Equal(t, <-async(t.Context(), c, script.Failing(script.ErrSource)), answer{err: script.ErrSource})
	})
}

func TestAValueThatAPrefixIsAboutToRemoveIsNotServedStale(t *testing.T) {
	const keys = 20_000
	c, ctx := script.Local[string](t, gorge.WithStaleIfError(time.Hour), gorge.WithL1MaxItems(keys)), t.Context()
	for i := range keys {
		expect.NoError(t, c.Set(ctx, fmt.Sprint("k", i), "revoked", time.Nanosecond))
	}
	deleted := make(chan struct{})
	go func() {
		defer close(deleted)
		if err := c.DeletePrefix(ctx, "k"); err != nil {
			t.Error(err)
		}
	}()
	for c.Stats().L1Items == keys {
		runtime.Gosched()
	}
	// These find entries that DeletePrefix has yet to reach, and fail once it has returned.
	var calls sync.WaitGroup
	for i := range 64 {
		calls.Go(func() {
			got, err := c.Fetch(ctx, fmt.Sprint("k", i), 0, func(context.Context) (string, error) {
				<-deleted
				return "", script.ErrSource
			})
			if err == nil {
				t.Errorf("%q stood in", got)
			}
		})
	}
	calls.Wait()
}
