package read_test

import (
	"context"
	"errors"
	"runtime"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/internal/bubble"
	"github.com/gorgecache/gorge/internal/expect"
	"github.com/gorgecache/gorge/internal/script"
)

func TestCallersShareALoadAndLeaveOnTheirOwn(t *testing.T) {
	type traceKey struct{}
	bubble.Test(t, func(t *testing.T) {
		c := script.Local[string](t)
		var loads atomic.Int32
		load := func(ctx context.Context) (string, error) {
			loads.Add(1)
			time.Sleep(time.Second)
			trace, _ := ctx.Value(traceKey{}).(string)
			return trace, ctx.Err()
		}
		ctx, cancel := context.WithCancel(context.WithValue(t.Context(), traceKey{}, "first"))
		first := async(ctx, c, load)
		synctest.Wait()
		hurried, stop := context.WithTimeout(t.Context(), 50*time.Millisecond)
		defer stop()
		began, second, third := time.Now(), async(hurried, c, load), async(t.Context(), c, load)
		cancel()
		expect.Error(t, (<-first).err, context.Canceled)
		expect.Error(t, (<-second).err, context.DeadlineExceeded)
		expect.Equal(t, time.Since(began), 50*time.Millisecond)
		expect.Equal(t, <-third, fromLoader("first"))
		expect.Equal(t, loads.Load(), 1)
	})
}

func TestAWriteDuringALoadSupersedesIt(t *testing.T) {
	for name, write := range writes {
		for _, named := range [][]string{{"t"}, nil} {
			t.Run(name, func(t *testing.T) {
				bubble.Test(t, func(t *testing.T) {
					c, release := script.Local[string](t), make(chan struct{})
					slow := async(t.Context(), c, func(ctx context.Context) (string, error) {
						gorge.AddTags(ctx, "t")
						return blocked("old", release)(ctx)
					}, named...)
					synctest.Wait()
					expect.NoError(t, write(t.Context(), c.Node))
					late := async(t.Context(), c, script.Returning("new"))
					synctest.Wait()
					close(release)
					expect.Equal(t, <-slow, fromLoader("old"))
					expect.Equal(t, <-late, fromLoader("new"))
					expect.Equal(t, <-async(t.Context(), c, script.Failing(script.ErrSource)), fromL1("new"))
				})
			})
		}
	}
}

func TestALoaderThatDiesFailsItsCallersOnly(t *testing.T) {
	for want, die := range map[string]func(){
		"panicked": func() { panic(gorge.ErrNotFound) },
		"Goexit":   runtime.Goexit,
	} {
		c := script.Local[string](t)
		_, err := c.Fetch(t.Context(), "k", 0, func(context.Context) (string, error) { die(); return "", nil })
		if err == nil || errors.Is(err, gorge.ErrNotFound) || !strings.Contains(err.Error(), want) || !strings.Contains(err.Error(), "flight_test.go") {
			t.Errorf("got %v, want an error with %q and the stack", err, want)
		}
		expect.Equal(t, <-async(t.Context(), c, script.Returning("v")), fromLoader("v"))
	}
}

func TestNobodyJoinsALoadPastItsTimeout(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		c, release := script.Local[string](t, gorge.WithLoadTimeout(time.Second)), make(chan struct{})
		stuck := async(t.Context(), c, blocked("stuck", release))
		time.Sleep(time.Second)
		expect.Equal(t, <-async(t.Context(), c, script.Returning("v")), fromLoader("v"))
		close(release)
		expect.Equal(t, <-stuck, fromLoader("stuck"))
		expect.Equal(t, <-async(t.Context(), c, script.Failing(script.ErrSource)), fromL1("v"))
	})
}

func TestALoaderMayFetchItsOwnKey(t *testing.T) {
	c := script.Local[string](t)
	got := <-async(t.Context(), c, func(ctx context.Context) (string, error) {
		inner, err := c.Fetch(ctx, "k", 0, script.Returning("inner"), "t")
		return "outer+" + inner, err
	})
	expect.Equal(t, got, fromLoader("outer+inner"))
	expect.NoError(t, c.InvalidateTags(t.Context(), "t")) // the inner call's tags stay inside
	expect.Equal(t, <-async(t.Context(), c, script.Failing(script.ErrSource)), fromL1("outer+inner"))
}

func TestCloseEndsCallsInFlight(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		c := script.Local[string](t)
		call := async(t.Context(), c, func(ctx context.Context) (string, error) {
			<-ctx.Done()
			return "", ctx.Err()
		})
		synctest.Wait()
		began := time.Now()
		expect.NoError(t, c.Close())
		expect.Equal(t, time.Since(began), 0)
		expect.Error(t, (<-call).err, gorge.ErrClosed)
	})
}

func TestABatchLoadsWhatAnotherCallerFailedToDeliver(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		c := script.Local[string](t)
		other := async(t.Context(), c, func(context.Context) (string, error) {
			time.Sleep(time.Second)
			return "", script.ErrSource
		})
		synctest.Wait()
		var calls []string
		values, err := c.FetchMany(t.Context(), []string{"a", "k", "a", "gone"}, 0, func(_ context.Context, missing []string) (map[string]string, error) {
			calls = append(calls, strings.Join(missing, "+"))
			return map[string]string{"a": "1", "k": "2", "unasked": "3"}, nil
		})
		expect.NoError(t, err)
		expect.Equal(t, strings.Join(calls, " "), "a+gone k")
		expect.Equal(t, len(values), 2)
		expect.Equal(t, values["a"]+values["k"], "12")
		expect.Error(t, (<-other).err, script.ErrSource)
		expect.Error(t, expect.ErrOf(c.Get(t.Context(), "gone")), gorge.ErrNotFound)
		expect.Error(t, expect.ErrOf(c.Get(t.Context(), "unasked")), gorge.ErrMiss)
	})
}

func TestALoadThatIsNotCachedLeavesALaterWriteAlone(t *testing.T) {
	c := script.Local[string](t)
	got := <-async(t.Context(), c, func(ctx context.Context) (string, error) {
		gorge.SetTTL(ctx, 0)
		return "loaded", c.Set(ctx, "k", "set", 0)
	})
	expect.Equal(t, got, fromLoader("loaded"))
	expect.Equal(t, <-async(t.Context(), c, script.Failing(script.ErrSource)), fromL1("set"))
}

// The caller refuses the first flight's result, and then finds a refresh whose result is just as old.
func TestASecondTryIsHeldToTheSameRule(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		c := script.Local[string](t, gorge.WithStaleWhileRevalidate(true), gorge.WithL1TTL(6*time.Second))
		addingTag := func(release chan struct{}) func(context.Context) (string, error) {
			return func(ctx context.Context) (string, error) {
				gorge.AddTags(ctx, "t")
				return blocked("revoked", release)(ctx)
			}
		}
		refresh, load := make(chan struct{}), make(chan struct{})
		expect.NoError(t, c.Set(t.Context(), "k", "old", 10*time.Second))
		time.Sleep(5 * time.Second)
		expect.Equal(t, <-async(t.Context(), c, addingTag(refresh)), fromL1("old"))
		time.Sleep(time.Second) // the copy has left L1, but has not expired, so this does not join the refresh
		first := async(t.Context(), c, addingTag(load))
		time.Sleep(4 * time.Second)

		expect.NoError(t, c.InvalidateTags(t.Context(), "t"))
		late := async(t.Context(), c, script.Returning("new"))
		synctest.Wait()
		close(load)
		expect.Equal(t, <-first, fromLoader("revoked"))
		synctest.Wait()
		close(refresh)
		expect.Equal(t, <-late, fromLoader("new"))
	})
}
