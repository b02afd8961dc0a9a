package features

import (
	"errors"
	"math"
	"testing"
	"time"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/integration/redistest"
)

func (r *rig) counts(c *gorge.Cache[string], key string, want int64) {
	r.Helper()
	got, err := c.Count(r.ctx, key)
	r.ok(err)
	equal(r, "the count of "+key, got, want)
}

func TestCountStartsNoCounterAndResetEndsOne(t *testing.T) {
	each(t, func(r *rig) {
		a, b := r.node(), r.node()
		r.counts(a, "k", 0)
		equal(r, "a counter exists", r.exists(r.counterKey("k")), false)
		r.increments(a, "k", math.MaxInt64, math.MaxInt64)
		r.counts(b, "k", math.MaxInt64)
		equal(r, "it has kept its TTL", r.timeLeft(r.counterKey("k")) > 0, true)
		r.ok(b.ResetCounter(r.ctx, "k"))
		r.counts(a, "k", 0)
		r.increments(a, "k", 1, 1)
	})
}

func TestResetRateLimitReachesEveryNode(t *testing.T) {
	each(t, func(r *rig) {
		exact, synced := r.node(), r.node(gorge.WithRateLimitSync(time.Hour))
		for range 3 {
			r.request(exact, "k", 2)
			r.request(synced, "k", 2)
		}
		r.ok(r.node().ResetRateLimit(r.ctx, "k", time.Hour))
		r.sync(synced)
		equal(r, "the exact count", r.request(exact, "k", 2).Count, 1)
		equal(r, "the count in memory", r.request(synced, "k", 2).Count, 1)
	})
}

func TestLostReplyNeverResetsTwice(t *testing.T) {
	each(t, func(r *rig) {
		a, link := r.linked()
		for redisKey, reset := range map[string]func() error{
			r.counterKey("k"): func() error { return a.ResetCounter(r.ctx, "k") },
			r.windowKey("k"):  func() error { return a.ResetRateLimit(r.ctx, "k", time.Hour) },
		} {
			r.ok(r.redis.Set(r.ctx, redisKey, 7, time.Hour).Err())
			removals := link.Count(redistest.Cmd("del", redisKey))
			link.DropReply(redistest.Cmd("del", redisKey))
			r.is(reset(), gorge.ErrUnavailable)
			equal(r, "removals", removals.Commands(), 1)
			equal(r, "the key exists", r.exists(redisKey), false)
		}
	})
}

func TestLockedIncrementsAreAllKept(t *testing.T) {
	each(t, func(r *rig) {
		const rounds = 25
		nodes := []*gorge.Cache[int]{open[int](r, r.redis), open[int](r, r.redis), open[int](r, r.redis)}
		r.ok(nodes[0].Set(r.ctx, "n", 0, time.Hour))
		increment := func(c *gorge.Cache[int]) error {
			lock, err := c.Lock(r.ctx, "l", time.Hour)
			if err != nil {
				return err
			}
			n, err := c.Get(r.ctx, "n")
			err = errors.Join(err, c.Set(r.ctx, "n", n+1, time.Hour))
			_, errRead := c.Get(r.ctx, "n") // leaves a copy in L1
			return errors.Join(err, errRead, lock.Unlock(r.ctx))
		}
		r.together(len(nodes), func(i int) (err error) {
			for range rounds {
				err = errors.Join(err, increment(nodes[i]))
			}
			return err
		})
		r.sync(nodes[0])
		n, err := nodes[0].Get(r.ctx, "n")
		r.ok(err)
		equal(r, "the total", n, rounds*len(nodes))
	})
}
