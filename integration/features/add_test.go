package features

import (
	"context"
	"fmt"
	"sync/atomic"
	"testing"
	"time"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/integration/redistest"
)

func (r *rig) adds(c *gorge.Cache[string], key, value string, want bool, tags ...string) {
	r.Helper()
	added, err := c.Add(r.ctx, key, value, time.Hour, tags...)
	r.ok(err)
	equal(r, "Add of "+key, added, want)
}

func TestAddHasOneWinnerAcrossNodes(t *testing.T) {
	each(t, func(r *rig) {
		nodes := r.nodes(4)
		for _, key := range numbered("k", 20) {
			var winners, winner atomic.Int64
			r.together(16, func(i int) error {
				added, err := nodes[i%len(nodes)].Add(r.ctx, key, fmt.Sprint(i), time.Hour, "tag")
				if added {
					winners.Add(1)
					winner.Store(int64(i))
				}
				return err
			})
			equal(r, "winners", winners.Load(), 1)
			r.has(nodes[0], key, fmt.Sprint(winner.Load()))
		}
	})
}

func TestAddLosesToWhatWasStoredAfterItLooked(t *testing.T) {
	sharded(t, func(r *rig) {
		a, link := r.linked()
		b := r.node()
		for key, store := range map[string]func(key string){
			"add":  func(key string) { r.adds(b, key, "rival", true) },
			"set":  func(key string) { r.ok(b.Set(r.ctx, key, "rival", time.Hour)) },
			"fill": func(key string) { fetchFrom(r, b, gorge.SourceLoader, key, "rival") },
			"delete, then add": func(key string) {
				r.ok(b.Delete(r.ctx, key))
				r.adds(b, key, "rival", true)
			},
		} {
			commit := link.HoldRequest(redistest.Script(r.entryKey(key)))
			wait := background(func() (bool, error) { return a.Add(r.ctx, key, "late", time.Hour) })
			commit.Wait(r)
			store(key)
			commit.Release(r)
			added, err := wait()
			r.ok(err)
			equal(r, "the Add beside a "+key, added, false)
			r.has(a, key, "rival")
		}
	})
}

func TestAddNeverWinsWhileTheWinnerKeepsSetting(t *testing.T) {
	each(t, func(r *rig) {
		winner, link := r.linked()
		rival := r.node()
		r.adds(winner, "k", "0", true, "tag")

		// Between a Set's two steps.
		store := link.HoldRequest(redistest.Script(r.entryKey("k"), "held value"))
		wait := background(func() (bool, error) { return true, winner.Set(r.ctx, "k", "held value", time.Hour, "tag") })
		store.Wait(r)
		r.adds(rival, "k", "rival", false)
		store.Release(r)
		_, err := wait()
		r.ok(err)

		var done atomic.Bool
		wait = background(func() (_ bool, err error) {
			defer done.Store(true)
			for i := 0; i < 30 && err == nil; i++ {
				err = winner.Set(r.ctx, "k", "set", time.Hour, fmt.Sprint("tag", i))
			}
			return true, err
		})
		for !done.Load() {
			r.adds(rival, "k", "rival", false)
		}
		_, err = wait()
		r.ok(err)
		r.has(rival, "k", "set")
	})
}

func TestAddWinsOverWhatIsNotALiveValue(t *testing.T) {
	each(t, func(r *rig) {
		a, b := r.node(gorge.WithStaleIfError(time.Hour)), r.node()
		r.cacheAbsent(a, "absent")
		r.adds(a, "deleted", "old", true)
		r.ok(a.Delete(r.ctx, "deleted"))
		r.adds(a, "invalidated", "old", true, "tag")
		r.ok(a.InvalidateTags(r.ctx, "tag"))
		r.ok(a.Set(r.ctx, "expired", "old", time.Millisecond))
		r.eventually("the value expires", func() bool {
			_, err := b.Get(r.ctx, "expired")
			return err != nil
		})
		equal(r, "the expired value is kept as a stand-in", r.exists(r.entryKey("expired")), true)
		finish := r.holdLoad(a, "loading", "old")

		keys := []string{"absent", "deleted", "invalidated", "expired", "loading"}
		for _, key := range keys {
			r.adds(b, key, "new", true)
		}
		finish()
		r.sync(a)
		for _, key := range keys {
			r.has(a, key, "new")
		}
	})
}

func TestAddLosesToAValueOfAnotherSchema(t *testing.T) {
	each(t, func(r *rig) {
		numbers := open[int](r, r.redis)
		r.ok(numbers.Set(r.ctx, "k", 7, time.Hour))
		r.adds(r.node(), "k", "text", false)
		equal(r, "the value", fetchFrom(r, numbers, gorge.SourceL2, "k", 0), 7)
	})
}

func TestLosingAddChangesNothing(t *testing.T) {
	each(t, func(r *rig) {
		a, b := r.node(), r.node()
		fetchFrom(r, a, gorge.SourceLoader, "k", "first")
		added, err := b.Add(r.ctx, "k", "second", gorge.NoExpiration)
		r.ok(err)
		equal(r, "added", added, false)
		r.sync(a)
		fetchFrom(r, a, gorge.SourceL1, "k", "")
		equal(r, "the entry still expires", r.timeLeft(r.entryKey("k")) > 0, true)
	})
}

func TestAddIsSparedJitter(t *testing.T) {
	each(t, func(r *rig) {
		a := r.node(gorge.WithExpirationJitter(1))
		for _, key := range numbered("k", 10) {
			r.adds(a, key, "value", true)
			equal(r, "the whole TTL is left", r.timeLeft(r.entryKey(key)) > time.Hour-2*patience, true)
		}
	})
}

func TestAddWhoseReplyIsLostClaimsNeitherOutcome(t *testing.T) {
	sharded(t, func(r *rig) {
		a, link := r.linked()
		b := r.node()
		r.cacheAbsent(b, "k")
		link.DropReply(redistest.Script(r.entryKey("k")))
		added, err := a.Add(r.ctx, "k", "mine", time.Hour)
		r.is(err, gorge.ErrUnavailable)
		equal(r, "added", added, false)

		// The replay tells the peers, and deletes nothing.
		r.awaitReplay(a)
		r.sync(b)
		r.has(b, "k", "mine")
		r.adds(b, "k", "second", false)
	})
}

func TestFailedAddLeavesARivalsValueAlone(t *testing.T) {
	sharded(t, func(r *rig) {
		a, link := r.linked()
		b := r.node()
		commit := link.HoldRequest(redistest.Script(r.entryKey("k")))
		ctx, cancel := context.WithCancel(r.ctx)
		defer cancel()
		wait := background(func() (bool, error) { return a.Add(ctx, "k", "late", time.Hour) })
		commit.Wait(r)
		r.adds(b, "k", "rival", true)
		cancel()
		_, err := wait()
		r.is(err, gorge.ErrUnavailable)
		commit.Release(r)
		r.awaitReplay(a)
		r.has(a, "k", "rival")
	})
}
