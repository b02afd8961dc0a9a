package features

import (
	"errors"
	"math"
	"math/big"
	"slices"
	"testing"
	"time"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/integration/redistest"
)

func (r *rig) increments(c *gorge.Cache[string], key string, delta, want int64) {
	r.Helper()
	got, err := c.Increment(r.ctx, key, delta, time.Hour)
	r.ok(err)
	equal(r, "the count of "+key, got, want)
}

func TestCountersAreExactOverAllOfInt64(t *testing.T) {
	each(t, func(r *rig) {
		a := r.node()
		edges := []int64{math.MinInt64, math.MinInt64 + 1, -1<<53 - 1, -1, 0, 1, 1<<53 + 1, math.MaxInt64 - 1, math.MaxInt64}
		keys := numbered("k", 2*len(edges)*len(edges))
		for _, start := range edges {
			for _, delta := range edges {
				for _, subtract := range []bool{false, true} {
					key := keys[0]
					keys = keys[1:]
					r.increments(a, key, start, start)
					change, exact := a.Increment, new(big.Int).Add(big.NewInt(start), big.NewInt(delta))
					if subtract {
						change, exact = a.Decrement, exact.Sub(big.NewInt(start), big.NewInt(delta))
					}
					got, err := change(r.ctx, key, delta, time.Hour)
					switch {
					case exact.IsInt64() && (err != nil || got != exact.Int64()):
						r.Fatalf("%d by %d: got %d, %v; want %v", start, delta, got, err, exact)
					case exact.IsInt64():
					case err == nil || errors.Is(err, gorge.ErrUnavailable):
						r.Fatalf("%d by %d: got %d, %v; want an overflow", start, delta, got, err)
					default:
						r.increments(a, key, 0, start)
					}
				}
			}
		}
	})
}

func TestConcurrentIncrementsEachGetTheirOwnCount(t *testing.T) {
	each(t, func(r *rig) {
		nodes, counts := r.nodes(4), make([]int64, 200)
		r.together(len(counts), func(i int) (err error) {
			counts[i], err = nodes[i%len(nodes)].Increment(r.ctx, "k", 1, time.Hour)
			return err
		})
		slices.Sort(counts)
		for i, count := range counts {
			equal(r, "a count", count, int64(i+1))
		}
	})
}

func TestCounterTTLRunsFromItsCreation(t *testing.T) {
	each(t, func(r *rig) {
		a := r.node(gorge.WithExpirationJitter(1))
		r.increments(a, "k", 0, 0)
		_, err := a.Increment(r.ctx, "k", 5, 100*time.Hour)
		r.ok(err)
		if left := r.timeLeft(r.counterKey("k")); left > time.Hour || left < time.Hour-2*patience {
			r.Fatalf("%v is left of a counter made for an hour", left)
		}
		r.expire(r.counterKey("k"))
		r.increments(a, "k", 1, 1)

		_, err = a.Decrement(r.ctx, "lasting", 1, gorge.NoExpiration)
		r.ok(err)
		r.increments(a, "lasting", 1, 0)
		equal(r, "PTTL", r.timeLeft(r.counterKey("lasting")), -1)
	})
}

func TestCounterIsApartFromTheEntryOfItsName(t *testing.T) {
	each(t, func(r *rig) {
		a := r.node()
		r.increments(a, "k", 3, 3)
		r.lacks(a, "k")
		r.ok(a.Set(r.ctx, "k", "value", time.Hour))
		r.ok(a.Delete(r.ctx, "k"))
		r.increments(a, "k", 1, 4)
	})
}

func TestLostReplyNeverCountsTwice(t *testing.T) {
	each(t, func(r *rig) {
		a, link := r.linked()
		link.DropReply(redistest.Script(r.counterKey("k")))
		_, err := a.Increment(r.ctx, "k", 10, time.Hour)
		r.is(err, gorge.ErrUnavailable)
		link.DropReply(redistest.Script(r.counterKey("k")))
		_, err = a.Decrement(r.ctx, "k", 3, time.Hour)
		r.is(err, gorge.ErrUnavailable)
		r.increments(a, "k", 0, 7)

		link.DropReply(redistest.Script(r.ns + ":r#"))
		_, err = a.RateLimit(r.ctx, "k", 5, time.Hour)
		r.is(err, gorge.ErrUnavailable)
		equal(r, "requests", r.request(a, "k", 5).Count, 2)
	})
}
