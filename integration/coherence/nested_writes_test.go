package coherence

import (
	"context"
	"slices"
	"testing"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/integration/redistest"
	"github.com/gorgecache/gorge/invalidation"
)

// These tests are about writes of several steps, beside a loader that reads other entries.

func (w *world) recordsKey() string { return w.ns + ":w#{" + w.ns + "/0}" }

// A chain is keys of which each is built from the next. Each entry has its key as a tag.
type chain []string

// load returns the loader of the first key while the source of the last one holds value.
func (c chain) load(n *node, value string) loader {
	if len(c) == 1 {
		return returning(value)
	}
	return func(ctx context.Context) (string, error) {
		return n.Fetch(ctx, c[1], long, c[1:].load(n, value), c[1])
	}
}

func (c chain) fetch(n *node, value string) string {
	n.w.Helper()
	return n.goFetch(c[0], c.load(n, value), c[0]).result().Value
}

func (c chain) inner() string { return c[len(c)-1] }

// padded puts so many names before the last that no one script takes them all.
func (c chain) padded() []string {
	return slices.Concat(c[:len(c)-1], numbered("pad", 600), c[len(c)-1:])
}

// A stagedWrite covers a whole chain.
type stagedWrite struct {
	name string
	do   func(context.Context, *node, chain) error
	// reaches matches the command that removes the innermost entry.
	reaches func(*world, chain) redistest.Match
}

func dropsInner(w *world, c chain) redistest.Match { return w.script(c.inner()) }

func scansInner(*world, chain) redistest.Match { return redistest.Cmd("scan") }

var stagedWrites = []stagedWrite{
	{"Delete", func(ctx context.Context, n *node, c chain) error { return n.Delete(ctx, c.padded()...) }, dropsInner},
	{"DeletePrefix", func(ctx context.Context, n *node, _ chain) error { return n.DeletePrefix(ctx, "u:") }, scansInner},
	{"Clear", func(ctx context.Context, n *node, _ chain) error { return n.Clear(ctx) }, scansInner},
	{
		"InvalidateTags",
		func(ctx context.Context, n *node, c chain) error { return n.InvalidateTags(ctx, c.padded()...) },
		func(w *world, c chain) redistest.Match { return redistest.Script(w.tagKey(c.inner())) },
	},
	{
		"Invalidate",
		func(ctx context.Context, n *node, c chain) error {
			return n.Invalidate(ctx, invalidation.Prefixes(c.inner()), invalidation.Tags(c[0]), invalidation.Keys(c[1:len(c)-1]...))
		},
		scansInner,
	},
}

// The outer entries are taken out by hand, as the write's earlier steps would,
// so that the test does not depend on the order of a scan or of the masters.
func (w *world) removeOuter(c chain) {
	w.Helper()
	for _, key := range c[:len(c)-1] {
		w.must(w.redis.Del(w.Context(), w.entryKey(key)).Err())
	}
}

func (w *world) wantChain(c chain, value string, nodes ...*node) {
	w.Helper()
	for _, n := range append(nodes, w.nodeOn(w.redis)) {
		n.sync()
		equal(w, "the outermost value", c.fetch(n, value), value)
	}
}

// holdEach holds so many commands that match.
func holdEach(link *redistest.Link, match redistest.Match, count int) []*redistest.Trap {
	traps := make([]*redistest.Trap, count)
	for i := range traps {
		traps[i] = link.HoldRequest(match)
	}
	return traps
}

func TestLoadBesideAStagedWriteIsNotCached(t *testing.T) {
	sharded(t, func(w *world) {
		for _, change := range stagedWrites {
			for _, c := range []chain{{"u:page", "u:profile"}, {"u:site", "u:page", "u:part", "u:profile"}} {
				w.run(change.name+"/"+c[0], func(w *world) { testStagedWrite(w, change, c) })
			}
		}
	})
}

func testStagedWrite(w *world, change stagedWrite, c chain) {
	a, b := w.node(), w.direct()
	equal(w, "the first value", c.fetch(w.direct(), "old"), "old")
	match := change.reaches(w, c)
	held := 1
	if match(redistest.Command{"scan"}) {
		held = len(w.Masters(w.T))
	}
	traps := holdEach(a.link, match, held)
	writing := w.goDo(func(ctx context.Context) error { return change.do(ctx, a, c) })
	for _, trap := range traps {
		trap.Wait(w.T)
	}
	w.removeOuter(c)

	equal(w, "the value read during the write", c.fetch(b, "new"), "old")
	w.nodeOn(w.redis).want(c[0], miss)
	other := chain{"other:page", "other:part"}
	other.fetch(b, "v")
	if change.name != "Clear" {
		w.nodeOn(w.redis).want(other[0], "v")
	}

	for _, trap := range traps {
		trap.Release(w.T)
	}
	w.must(writing.wait())
	w.wantChain(c, "new", a, b)
	equal(w, "the life of the records' key", w.ttlOf(w.recordsKey()), -2)
}

func TestLoadBesideASetManyIsNotCached(t *testing.T) {
	sharded(t, func(w *world) {
		c := chain{"u:page", "u:profile"}
		a, b := w.node(), w.direct()
		c.fetch(w.direct(), "old")
		store := a.link.HoldRequest(w.script(c.inner(), `"new"`))
		writing := w.goDo(func(ctx context.Context) error { return a.SetMany(ctx, allSetTo(c, "new"), long) })
		store.Wait(w.T)
		w.removeOuter(c) // evicted
		equal(w, "the value read during the write", c.fetch(b, "new"), "old")
		store.Release(w.T)
		w.must(writing.wait())
		w.wantChain(c, "new", a, b)
	})
}

// The outer entry is deleted and rebuilt before the record is there to stop that. The SetMany must then still replace it.
func TestSetManyDrawsItsTicketsOnOtherMastersAfterItsRecord(t *testing.T) {
	t.Parallel()
	w := newWorld(t, redistest.Shared(t, redistest.Cluster))
	c := w.chainAcross()
	a, b := w.node(), w.direct()
	w.must(a.SetMany(w.Context(), allSetTo(c, "warm"), long)) // Redis now has the scripts
	a.delete(c...)
	c.fetch(w.direct(), "old")
	opening := a.link.HoldRequest(redistest.Script(w.recordsKey()))
	writing := w.goDo(func(ctx context.Context) error { return a.SetMany(ctx, allSetTo(c, "new"), long) })
	opening.Wait(t)
	b.delete(c[0])
	equal(w, "the value read before the record", c.fetch(b, "new"), "old")
	opening.Release(t)
	w.must(writing.wait())
	w.wantChain(c, "new", a, b)
}

// chainAcross returns a chain whose entries are on different masters, neither of which has the channel.
func (w *world) chainAcross() chain {
	w.Helper()
	others := slices.DeleteFunc(w.Masters(w.T), func(s *redistest.Server) bool { return s == w.MasterOf(w.T, w.channel()) })
	return chain{w.keyOn(others[0], true, w.entryKey), w.keyOn(others[1], true, w.entryKey)}
}

func TestDeleteOfTwoKeysOnTwoMasters(t *testing.T) {
	t.Parallel()
	w := newWorld(t, redistest.Shared(t, redistest.Cluster))
	c := w.chainAcross()
	a, b := w.node(), w.direct()
	a.delete(c...) // Redis now has the scripts
	c.fetch(w.direct(), "old")
	inner := a.link.HoldRequest(dropsInner(w, c))
	messages := a.link.Count(w.announcement())
	deleting := w.goDo(func(ctx context.Context) error { return a.Delete(ctx, c...) })
	inner.Wait(t)
	w.eventually("the outer entry is gone", func() bool { return w.ttlOf(w.entryKey(c[0])) == -2 })
	equal(w, "the value read during the write", c.fetch(b, "new"), "old")
	equal(w, "messages before the last removal", messages.Commands(), 0)
	inner.Release(t)
	w.must(deleting.wait())
	w.wantChain(c, "new", a, b)
}

func TestPartlyConfirmedWriteIsReplayedWhole(t *testing.T) {
	t.Parallel()
	w := newWorld(t, redistest.Shared(t, redistest.Cluster))
	c := w.chainAcross()
	a, b := w.node(), w.direct()
	c.fetch(b, "old")
	a.link.Reject(dropsInner(w, c), "ERR refused")
	w.wantErr(a.Delete(w.Context(), c...), gorge.ErrUnavailable)
	w.eventually("the outer entry has been rebuilt from the inner one", func() bool {
		b.sync()
		return c.fetch(b, "new") == "old" && w.nodeOn(w.redis).sees(c[0], "old")
	})
	a.link.Heal()
	a.rejoin()
	w.wantChain(c, "new", a, b)
}

func TestWriteWhoseRecordWasLostIsUnconfirmed(t *testing.T) {
	sharded(t, func(w *world) {
		a := w.node()
		scan := a.link.HoldRequest(redistest.Cmd("scan"))
		writing := a.goWrite(deletePrefix)
		scan.Wait(w.T)
		w.must(w.redis.Del(w.Context(), w.recordsKey()).Err())
		scan.Release(w.T)
		w.wantErrText(writing.wait(), "lost the record")
		a.rejoin()
	})
}

func TestWriteOfOneNameKeepsNoRecord(t *testing.T) {
	sharded(t, func(w *world) {
		a := w.node()
		records := a.link.Count(redistest.Cmd("", w.recordsKey()))
		a.set("k", "v", "t")
		a.delete("k")
		a.invalidate("t")
		equal(w, "commands on the records", records.Commands(), 0)
	})
}

func TestStagedWriteOnAFullServer(t *testing.T) {
	eachOwn(t, redistest.Config{}, func(w *world) {
		a := w.direct()
		a.set("k", "old")
		w.must(w.Masters(w.T)[0].Admin().ConfigSet(w.Context(), "maxmemory", "1").Err())
		a.apply(deletePrefix)
		a.want("k", miss)
		equal(w, "losses", a.Stats().RedisLosses, 0)
	}, redistest.Single)
}

// Each exchange that gets no reply costs a timeout, so they are counted.
func TestInvalidateInAnOutageIsOneExchange(t *testing.T) {
	sharded(t, func(w *world) {
		type callKey struct{}
		exchanges := make(chan struct{}, 100)
		a := w.node(quick, gorge.WithObserver(observerFunc(func(ctx context.Context, event gorge.Event) func(gorge.Outcome) {
			if event.Op == gorge.OpRedis && ctx.Value(callKey{}) != nil {
				exchanges <- struct{}{}
			}
			return nil
		})))
		b := w.node()
		for _, key := range []string{"k", "tagged", "p:1"} {
			b.wantLoad(key, "old", "of "+key)
		}
		scans := a.link.Count(redistest.Cmd("scan"))
		a.link.Silence()
		ctx := context.WithValue(w.Context(), callKey{}, true)
		err := a.Invalidate(ctx, invalidation.Keys("k"), invalidation.Tags("of tagged"), invalidation.Prefixes("p:", "q:"))
		w.wantErr(err, gorge.ErrUnavailable)
		equal(w, "exchanges", len(exchanges), 1)
		equal(w, "scans", scans.Commands(), 0)
		equal(w, "queued names", a.Stats().QueuedWrites, 4)

		a.link.Heal()
		a.rejoin()
		for _, key := range []string{"k", "tagged", "p:1"} {
			w.wantEverywhere(key, miss, a, b)
		}
	})
}
