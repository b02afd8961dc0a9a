package read_test

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/internal/bubble"
	"github.com/gorgecache/gorge/internal/expect"
	"github.com/gorgecache/gorge/internal/script"
)

func TestTouchWithoutRedis(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		c, ctx := script.Local[string](t), t.Context()
		expect.Error(t, c.Touch(ctx, "k", time.Minute), gorge.ErrMiss)
		expect.NoError(t, c.Set(ctx, "k", "v", 10*time.Second, "t"))
		expect.NoError(t, c.Touch(ctx, "k", time.Minute))
		expect.NoError(t, c.Touch(ctx, "k", time.Second))
		time.Sleep(time.Minute - 1)
		expect.Equal(t, cached(t, c, "k"), "v")
		time.Sleep(time.Nanosecond)
		expect.Error(t, c.Touch(ctx, "k", time.Minute), gorge.ErrMiss)

		expect.NoError(t, c.Set(ctx, "k", "v", time.Second, "t"))
		expect.NoError(t, c.Touch(ctx, "k", time.Minute))
		expect.NoError(t, c.InvalidateTags(ctx, "t"))
		expect.Error(t, c.Touch(ctx, "k", time.Minute), gorge.ErrMiss)
	})
}

func TestTouchLeavesARefreshItsValue(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		c, release := script.Local[string](t, gorge.WithStaleWhileRevalidate(true)), make(chan struct{})
		expect.NoError(t, c.Set(t.Context(), "k", "old", 10*time.Second))
		time.Sleep(6 * time.Second)
		expect.Equal(t, <-async(t.Context(), c, blocked("new", release)), fromL1("old"))
		time.Sleep(time.Second)
		expect.NoError(t, c.Touch(t.Context(), "k", time.Minute))
		close(release)
		synctest.Wait()
		expect.Equal(t, cached(t, c, "k"), "new")
	})
}
