package coherence

import (
	"context"
	"testing"
	"time"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/integration/redistest"
)

var staleIfError = gorge.WithStaleIfError(long)

// loadExpired leaves a value that is past its TTL in both tiers.
func (n *node) loadExpired(key, value string, tags ...string) {
	n.w.Helper()
	_, err := n.Fetch(n.w.Context(), key, brief, returning(value), tags...)
	n.w.must(err)
	outlast(brief)
}

func (c *call) wantStale(value string) {
	c.w.Helper()
	if got := c.result(); got.Value != value || !got.Stale {
		c.w.Fatalf("got %+v, want %q marked as stale", got, value)
	}
}

func TestExpiredValueStandsInForAFailedLoad(t *testing.T) {
	each(t, func(w *world) {
		a, local := w.node(staleIfError), w.start(nil, staleIfError)
		a.loadExpired("k", "old")
		local.loadExpired("k", "old")
		w.wantErr(w.node().goFetch("k", failing(errSource)).wait(), errSource)
		for _, n := range []*node{w.node(staleIfError), a, local} {
			n.goFetch("k", failing(errSource)).wantStale("old")
			n.want("k", miss)
			equal(w, "stale serves", n.Stats().StaleServes, 1)
		}
		a.wantLoad("k", "new")
	})
}

func TestStandInFromL1WhileRedisIsDown(t *testing.T) {
	each(t, func(w *world) {
		a := w.node(staleIfError, quick)
		a.loadExpired("k", "old")
		a.link.Cut()
		a.goFetch("k", failing(errSource)).wantStale("old")
	})
}

func TestStandInHasALimit(t *testing.T) {
	each(t, func(w *world) {
		const window = 6 * brief
		a := w.node(gorge.WithStaleIfError(window))
		a.loadExpired("k", "old")
		slow := a.block("k", failing(errSource))
		outlast(window)
		w.wantErr(slow.finish(), errSource)
	})
}

func TestSoftTimeout(t *testing.T) {
	each(t, func(w *world) {
		soft := gorge.WithSoftTimeout(brief)
		a, b := w.node(staleIfError, soft), w.node(staleIfError, soft)
		a.setExpired("k", "old")
		b.sync()
		slow := a.block("k", returning("new"))
		slow.wantStale("old")
		b.goFetch("k", returning("waiter's")).wantStale("old")
		slow.open()
		w.eventually("the load has been stored", func() bool { return b.get("k") == "new" })

		// With nothing at hand the caller waits.
		slow = a.block("other", returning("v"))
		outlast(2 * brief)
		w.must(slow.finish())
		slow.want("v")
	})
}

func TestValueInvalidatedDuringTheLoadDoesNotStandIn(t *testing.T) {
	each(t, func(w *world) {
		w.eachWrite(func(w *world, change write) {
			a, b := w.node(staleIfError), w.node()
			a.loadExpired("k", "old", "t")
			slow := a.block("k", failing(errSource))
			b.apply(change)
			a.sync()
			w.wantErr(slow.finish(), errSource)
		})
	})
}

func TestRedisOverrulesAStandInFromL1(t *testing.T) {
	each(t, func(w *world) {
		a, b := w.node(staleIfError), w.node()
		a.loadExpired("k", "old")
		a.link.Silence(redistest.Subscription)
		b.delete("k")
		w.wantErr(a.goFetch("k", failing(errSource)).wait(), errSource)
	})
}

// The value is old when the load begins, and too old by the time that it fails.
func TestStandInObeysMaxStaleness(t *testing.T) {
	each(t, func(w *world) {
		const bound = time.Second
		a, b := w.node(staleIfError, gorge.WithMaxStaleness(bound)), w.node()
		a.loadExpired("k", "old")
		a.link.Reject(redistest.Cmd("", w.ns), "LOADING not yet")
		a.link.Silence(redistest.Subscription)
		b.delete("k")
		deleted := time.Now()
		time.Sleep(bound / 2)
		slow := a.block("k", failing(errSource))
		outlast(bound - time.Since(deleted))
		w.wantErr(slow.finish(), errSource)
	})
}

func TestValueThatTheSourceHasReplacedDoesNotStandIn(t *testing.T) {
	each(t, func(w *world) {
		a, local := w.node(staleIfError), w.start(nil, staleIfError)
		for _, n := range []*node{a, local} {
			n.loadExpired("k", "old")
			n.goFetch("k", uncached(returning("new"))).want("new")
			w.wantErr(n.goFetch("k", failing(errSource)).wait(), errSource)
		}
	})
}

func TestNoReadMethodReturnsAnInvalidatedValue(t *testing.T) {
	each(t, func(w *world) {
		soft := gorge.WithSoftTimeout(brief)
		a, b := w.refreshing(staleIfError, soft), w.node()
		a.set("live", "old", "t")
		a.setDue("due", "old", "t")
		a.want("live", "old")
		a.want("due", "old")
		a.loadExpired("expired", "old", "t")
		b.invalidate("t")
		a.sync()
		for _, n := range []*node{a, w.refreshing(staleIfError, soft)} {
			for _, key := range []string{"live", "due", "expired"} {
				n.want(key, miss)
				_, err := n.Fetch(w.Context(), key, long, failing(errSource), "t")
				w.wantErr(err, errSource)
				_, err = n.FetchMany(w.Context(), []string{key}, long, func(context.Context, []string) (map[string]string, error) {
					return nil, errSource
				})
				w.wantErr(err, errSource)
				slow := n.block(key, failing(errSource))
				outlast(brief)
				w.wantErr(slow.finish(), errSource)
			}
		}
	})
}
