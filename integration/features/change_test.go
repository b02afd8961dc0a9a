package features

import (
	"errors"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/integration/redistest"
)

func appendPlus(old string) (string, error) { return old + "+", nil }

func TestTakeHasOneWinnerAcrossNodes(t *testing.T) {
	each(t, func(r *rig) {
		nodes := r.nodes(3)
		for _, key := range numbered("k", 10) {
			r.ok(nodes[0].Set(r.ctx, key, "token", time.Hour, "tag"))
			r.has(nodes[1], key, "token")
			var winners atomic.Int64
			r.together(12, func(i int) error {
				got, err := nodes[i%len(nodes)].Take(r.ctx, key)
				if got == "token" {
					winners.Add(1)
				}
				if errors.Is(err, gorge.ErrMiss) {
					return nil
				}
				return err
			})
			equal(r, "winners", winners.Load(), 1)
			r.sync(nodes[1])
			r.lacks(nodes[1], key)
		}
	})
}

func TestUpdatesOnAllNodesAreEachAppliedOnce(t *testing.T) {
	each(t, func(r *rig) {
		nodes := r.nodes(3)
		r.ok(nodes[0].Set(r.ctx, "k", "v", time.Hour, "tag"))
		r.has(nodes[1], "k", "v")
		r.together(30, func(i int) error {
			_, err := nodes[i%len(nodes)].Update(r.ctx, "k", appendPlus)
			return err
		})
		r.sync(nodes[1])
		r.has(nodes[1], "k", "v"+strings.Repeat("+", 30))
		left := r.timeLeft(r.entryKey("k"))
		equal(r, "whether the key has kept its TTL", 0 < left && left <= time.Hour, true)

		r.ok(nodes[2].InvalidateTags(r.ctx, "tag"))
		_, err := nodes[0].Update(r.ctx, "k", appendPlus)
		r.is(err, gorge.ErrMiss)
	})
}

func TestUpdateWhoseReplyIsLostReachesThePeers(t *testing.T) {
	sharded(t, func(r *rig) {
		a, link := r.linked()
		b := r.node()
		r.ok(b.Set(r.ctx, "k", "v", time.Hour))
		_, err := a.Update(r.ctx, "k", appendPlus) // the master now has the script
		r.ok(err)
		r.sync(b)
		r.has(b, "k", "v+")

		link.DropReply(redistest.Script(r.entryKey("k")))
		_, err = a.Update(r.ctx, "k", appendPlus)
		r.is(err, gorge.ErrUnavailable)
		r.awaitReplay(a)
		r.sync(b)
		r.has(b, "k", "v++")
	})
}

func TestKeysListsEveryMaster(t *testing.T) {
	each(t, func(r *rig) {
		view := r.node(gorge.WithKeyPrefix(`{a}[*]\:`))
		spread := r.node(gorge.WithKeyPrefix("u?:"))
		want := numbered("k", 600)
		r.ok(spread.SetMany(r.ctx, valuesOf(want), time.Hour))
		r.ok(spread.Set(r.ctx, "invalidated", "v", time.Hour, "tag"))
		r.ok(spread.InvalidateTags(r.ctx, "tag"))
		r.cacheAbsent(spread, "absent")
		r.ok(r.node().Set(r.ctx, "ux:other", "v", time.Hour))
		r.ok(view.Set(r.ctx, "\xff\x00", "v", time.Hour))

		slices.Sort(want)
		equal(r, "the keys", r.keysOf(spread), strings.Join(want, " "))
		equal(r, "the keys", r.keysOf(view), "\xff\x00")
	})
}

func (r *rig) keysOf(c *gorge.Cache[string]) string {
	r.Helper()
	var keys []string
	for key, err := range c.Keys(r.ctx) {
		r.ok(err)
		keys = append(keys, key)
	}
	slices.Sort(keys)
	return strings.Join(keys, " ")
}
