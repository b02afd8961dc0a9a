package coord_test

import (
	"math"
	"testing"
	"time"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/internal/bubble"
	"github.com/gorgecache/gorge/internal/expect"
	"github.com/gorgecache/gorge/internal/script"
)

func TestCountersWithoutRedis(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		c, ctx := script.Local[string](t), t.Context()
		count := func(n int64, err error) int64 {
			t.Helper()
			expect.NoError(t, err)
			return n
		}
		expect.Equal(t, count(c.Decrement(ctx, "n", 1, time.Minute)), -1)
		time.Sleep(59 * time.Second)
		expect.Equal(t, count(c.Decrement(ctx, "n", math.MinInt64, time.Hour)), math.MaxInt64)
		if expect.ErrOf(c.Increment(ctx, "n", 1, 0)) == nil || expect.ErrOf(c.Decrement(ctx, "n", -1, 0)) == nil {
			t.Fatal("the counter wrapped around")
		}
		expect.NoError(t, c.Clear(ctx))
		expect.Equal(t, count(c.Increment(ctx, "n", 0, 0)), math.MaxInt64)
		time.Sleep(time.Second)
		expect.Equal(t, count(c.Increment(ctx, "n", math.MinInt64, 0)), math.MinInt64)
	})
}

func TestRateLimitWithoutRedis(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		c := script.Local[string](t)
		for range 2 {
			reset := time.Now().Add(3 * time.Second)
			for n := int64(1); n <= 3; n++ {
				got, err := c.RateLimit(t.Context(), "k", 2, 3*time.Second)
				expect.NoError(t, err)
				expect.Equal(t, got, gorge.RateLimitStatus{Allowed: n <= 2, Count: n, Remaining: max(2-n, 0), ResetAt: reset})
				time.Sleep(time.Second)
			}
		}
	})
}

func TestLocksWithoutRedis(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		c, ctx := script.Local[string](t), t.Context()
		first, err := c.TryLock(ctx, "job", time.Second)
		expect.NoError(t, err)
		expect.Error(t, expect.ErrOf(c.TryLock(ctx, "job", 0)), gorge.ErrLocked)
		expect.NoError(t, first.Extend(ctx, time.Minute))
		began := time.Now()
		second, err := c.Lock(ctx, "job", gorge.NoExpiration)
		expect.NoError(t, err)
		expect.Equal(t, time.Since(began), time.Minute)
		expect.Error(t, first.Unlock(ctx), gorge.ErrLockLost)
		expect.Error(t, first.Extend(ctx, 0), gorge.ErrLockLost)
		expect.NoError(t, second.Unlock(ctx))
		expect.NoError(t, expect.ErrOf(c.TryLock(ctx, "job", 0)))
	})
}
