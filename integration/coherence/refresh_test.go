package coherence

import (
	"context"
	"fmt"
	"sync/atomic"
	"testing"

	"github.com/gorgecache/gorge"
)

// refreshing returns a node whose refresh window is the second half of a long TTL.
func (w *world) refreshing(opts ...gorge.Option) *node {
	w.Helper()
	return w.node(append(opts, gorge.WithStaleWhileRevalidate(true), gorge.WithStaleTTL(long), polling)...)
}

// setDue leaves a value that has entered that window.
func (n *node) setDue(key, value string, tags ...string) {
	n.w.Helper()
	n.set(key, value, tags...)
	n.w.age(key, long/4)
}

// blockRefresh reads a value that is due, and returns the gate at which its refresh has stopped.
func (n *node) blockRefresh(key, value string, load loader, tags ...string) *gate {
	n.w.Helper()
	g := n.w.gate()
	read := n.goFetch(key, g.before(load), tags...)
	read.want(value)
	read.cancel()
	g.wait()
	return g
}

func (n *node) awaitRefreshes(count uint64) {
	n.w.Helper()
	n.w.eventually("the refresh has ended", func() bool { return n.Stats().Refreshes == count })
}

func TestRefreshOutlivesItsCallerAndHoldsUpNone(t *testing.T) {
	each(t, func(w *world) {
		a := w.refreshing()
		a.setDue("k", "old")
		g := a.blockRefresh("k", "old", func(ctx context.Context) (string, error) { return "new", ctx.Err() })
		outlast(poll)
		a.goFetch("k", g.before(returning("second"))).want("old")
		w.wantEverywhere("k", "old")
		g.open()
		a.awaitRefreshes(1)
		a.wantHit("k", "new", gorge.SourceL1)
		w.wantEverywhere("k", "new")
		equal(w, "loads", g.loads.Load(), 1)
	})
}

func TestSlowRefreshLosesToWrite(t *testing.T) {
	each(t, func(w *world) {
		test := func(w *world, change write, load loader, tags ...string) {
			a, b := w.refreshing(), w.node()
			a.setDue("k", "older", "t")
			g := a.blockRefresh("k", "older", load, tags...)
			b.apply(change)
			a.sync()
			late := a.goFetch("k", uncached(returning("new")))
			g.open()
			late.want("new")
			a.awaitRefreshes(1)
			w.wantEverywhere("k", change.leaves, a, b)
		}
		w.eachWrite(func(w *world, change write) { test(w, change, returning("old"), "t") })
		w.run("AddTags", func(w *world) { test(w, invalidateTag, addingTag("t", returning("old"))) })
	})
}

func TestFiveNodesRefreshOncePerCycle(t *testing.T) {
	each(t, func(w *world) {
		nodes := make([]*node, 5)
		for i := range nodes {
			nodes[i] = w.refreshing(gorge.WithL1TTL(brief))
		}
		nodes[0].set("k", "v0")
		// A refresh that is still waiting for the last cycle's lease may be the one that loads in this cycle.
		var source atomic.Pointer[loader]
		load := func(ctx context.Context) (string, error) { return (*source.Load())(ctx) }
		for cycle := range 3 {
			old, next := fmt.Sprint("v", cycle), fmt.Sprint("v", cycle+1)
			g := w.gate()
			source.Store(new(g.before(returning(next))))
			w.age("k", long/4)
			outlast(brief)
			w.eventually("a refresh has begun", func() bool {
				for _, n := range nodes {
					n.goFetch("k", load).want(old)
				}
				return g.loads.Load() > 0
			})
			g.open()
			for _, n := range nodes {
				w.eventually("the node has the new value", func() bool { return n.goFetch("k", load).result().Value == next })
			}
		}
		var loads uint64
		for _, n := range nodes {
			loads += n.Stats().Loads
		}
		equal(w, "loads", loads, 3)
	})
}

func TestRefreshFindsWhatAPeerHasLoaded(t *testing.T) {
	each(t, func(w *world) {
		a, b := w.refreshing(), w.refreshing()
		a.setDue("k", "old")
		b.sync()
		b.want("k", "old")
		a.blockRefresh("k", "old", returning("new")).open()
		a.awaitRefreshes(1)
		w.eventually("the peer has the new value", func() bool { return b.fetch("k", "new").Value == "new" })
		equal(w, "the peer's loads", b.Stats().Loads, 0)
	})
}

func TestFailedRefreshKeepsTheValueAndBacksOff(t *testing.T) {
	each(t, func(w *world) {
		a := w.refreshing()
		a.setDue("k", "old")
		a.blockRefresh("k", "old", failing(errSource)).open()
		for range 5 {
			outlast(poll)
			a.goFetch("k", failing(errSource)).want("old")
		}
		w.eventually("the refresh has failed", func() bool { return a.Stats().LoadErrors > 0 })
		w.wantEverywhere("k", "old", a)
		equal(w, "loads", a.Stats().Loads, 1)
	})
}

func TestBackgroundWorkIsBounded(t *testing.T) {
	w := single(t)
	const bound = 64
	a, g := w.refreshing(), w.gate()
	for _, key := range numbered("k", 3*bound) {
		a.setDue(key, "old")
		a.goFetch(key, g.before(returning("new"))).want("old")
	}
	w.eventually("the refreshes have begun", func() bool { return g.loads.Load() >= bound })
	equal(w, "refreshes under way", g.loads.Load(), bound)
	g.open()
	last := fmt.Sprint("k", 3*bound-1)
	w.eventually("a later hit has refreshed the last key", func() bool { return a.fetch(last, "new").Value == "new" })
}
