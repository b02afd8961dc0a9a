package features

import (
	"testing"
	"time"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/integration/redistest"
)

func TestL2OnlyNodeReadsRedisEveryTimeAndStillTellsPeers(t *testing.T) {
	each(t, func(r *rig) {
		a, link := r.linked(gorge.WithL1Disabled(true))
		b := r.node()
		fetchFrom(r, a, gorge.SourceLoader, "k", "old")
		fetchFrom(r, a, gorge.SourceL2, "k", "")
		equal(r, "items in L1", a.Stats().L1Items, 0)

		r.has(b, "k", "old")
		r.ok(a.Set(r.ctx, "k", "newer", time.Hour))
		r.sync(b)
		r.has(b, "k", "newer")

		link.Silence(redistest.Subscription)
		r.ok(b.Set(r.ctx, "k", "newest", time.Hour))
		r.has(a, "k", "newest")
	})
}

func TestPassThroughNodeAlwaysLoads(t *testing.T) {
	t.Parallel()
	r := &rig{T: t, ctx: t.Context(), ns: "pass-through"}
	a := open[string](r, nil, gorge.WithL1Disabled(true))
	r.ok(a.Set(r.ctx, "k", "set", time.Hour))
	r.lacks(a, "k")
	finish := r.holdLoad(a, "k", "held")
	equal(r, "the value", fetchFrom(r, a, gorge.SourceLoader, "k", "beside"), "beside")
	finish()
	equal(r, "the value", fetchFrom(r, a, gorge.SourceLoader, "k", "after"), "after")
}

func TestReadKillSwitchLoadsAndStoresNothing(t *testing.T) {
	each(t, func(r *rig) {
		a, link := r.linked(gorge.WithCacheReadDisabled(true))
		r.ok(r.node().Set(r.ctx, "k", "cached", time.Hour))
		calls, s := link.Count(redistest.Cmd("", r.entryKey(""))), &source{}
		for range 2 {
			equal(r, "the value", fetchFrom(r, a, gorge.SourceLoader, "k", "loaded", "tag"), "loaded")
			r.fetchAll(a, []string{"k", "other"}, s)
			r.lacks(a, "k")
		}
		equal(r, "batch loads", s.calls, 2)
		equal(r, "calls to Redis", calls.Commands(), 0)
		equal(r, "items in L1", a.Stats().L1Items, 0)
	})
}

// removals are the writes that remove the key "k", which has the tag "tag".
func (r *rig) removals(c *gorge.Cache[string]) []func() error {
	return []func() error{
		func() error { return c.Delete(r.ctx, "k") },
		func() error { return c.InvalidateTags(r.ctx, "tag") },
		func() error { return c.DeletePrefix(r.ctx, "k") },
		func() error { return c.Clear(r.ctx) },
	}
}

func TestReadKillSwitchStillInvalidatesForPeers(t *testing.T) {
	each(t, func(r *rig) {
		a, b := r.node(gorge.WithCacheReadDisabled(true)), r.node()
		for _, remove := range r.removals(a) {
			fetchFrom(r, b, gorge.SourceLoader, "k", "old", "tag")
			r.ok(remove())
			r.sync(b)
		}
		fetchFrom(r, b, gorge.SourceLoader, "k", "old")
		r.ok(a.Set(r.ctx, "k", "new", time.Hour))
		r.sync(b)
		r.has(b, "k", "new")
	})
}

func TestDeleteKillSwitchRemovesNothing(t *testing.T) {
	each(t, func(r *rig) {
		a, b := r.node(gorge.WithCacheDeleteDisabled(true)), r.node()
		fetchFrom(r, a, gorge.SourceLoader, "k", "old", "tag")
		for _, remove := range r.removals(a) {
			r.ok(remove())
			fetchFrom(r, a, gorge.SourceL1, "k", "")
		}
		r.has(b, "k", "old")

		// Its own Sets, and its peers' writes, hold as ever.
		r.ok(a.Set(r.ctx, "k", "new", time.Hour))
		r.has(a, "k", "new")
		r.ok(b.Delete(r.ctx, "k"))
		r.sync(a)
		r.lacks(a, "k")
	})
}
