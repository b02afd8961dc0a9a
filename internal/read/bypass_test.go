package read_test

import (
	"context"
	"fmt"
	"maps"
	"testing"
	"testing/synctest"
	"time"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/internal/bubble"
	"github.com/gorgecache/gorge/internal/expect"
	"github.com/gorgecache/gorge/internal/script"
)

func TestBypassLeavesTheCacheAlone(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		c, release := script.Local[string](t), make(chan struct{})
		expect.NoError(t, c.Set(t.Context(), "cached", "cached", 0))
		// This load waits for the connection that the caller below holds.
		stuck := async(t.Context(), c, blocked("committed", release))
		synctest.Wait()

		inTx := gorge.Bypass(within(t, time.Second))
		for _, key := range []string{"k", "cached", "new"} {
			expect.Equal(t, <-fetchAsync(inTx, c, key, script.Returning("uncommitted")), fromLoader("uncommitted"))
			expect.Error(t, expect.ErrOf(c.Get(inTx, key)), gorge.ErrMiss)
		}
		values, err := c.FetchMany(inTx, []string{"k", "cached", "k"}, 0, func(ctx context.Context, missing []string) (map[string]string, error) {
			_, hasDeadline := ctx.Deadline()
			return map[string]string{"k": fmt.Sprint(missing, hasDeadline), "unasked": "v"}, nil
		})
		expect.NoError(t, err)
		expect.Equal(t, maps.Equal(values, map[string]string{"k": "[k cached] true"}), true)
		values, err = c.GetMany(inTx, []string{"cached"})
		expect.NoError(t, err)
		expect.Equal(t, len(values), 0)

		close(release)
		expect.Equal(t, <-stuck, fromLoader("committed"))
		expect.Equal(t, cached(t, c, "cached"), "cached")
		expect.Equal(t, cached(t, c, "new"), "")
	})
}

func TestWhatABypassedLoaderSaysStaysInside(t *testing.T) {
	c := script.Local[string](t)
	expect.NoError(t, expect.ErrOf(c.Fetch(t.Context(), "outer", 0, func(ctx context.Context) (string, error) {
		return c.Fetch(gorge.Bypass(ctx), "inner", 0, func(ctx context.Context) (string, error) {
			gorge.SetTTL(ctx, 0)
			return "v", nil
		})
	})))
	expect.Equal(t, cached(t, c, "outer"), "v")
}
