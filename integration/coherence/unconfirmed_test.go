package coherence

import (
	"context"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/integration/redistest"
)

// These tests are about writes that Redis can take, but not confirm.

func TestMissedWriteReachesAMasterWithoutReplicas(t *testing.T) {
	eachOwn(t, redistest.Config{}, func(w *world) {
		w.eachWrite(func(w *world, change write) {
			a, b := w.node(gorge.WithRedisTimeout(quickTimeout/2), gorge.WithWriteReplicas(1)), w.node()
			b.wantLoad("k", "old", "t")
			a.link.Cut()
			a.failToApply(change)
			a.link.Heal()
			w.eventually("the peer has dropped the value", func() bool { return b.get("k") == miss })
			equal(w, "queued writes", a.Stats().QueuedWrites, 1)
		})
	}, redistest.Single, redistest.Cluster)
}

func TestDeletionWithoutItsMessageIsSentOnce(t *testing.T) {
	sharded(t, func(w *world) {
		a, b := w.node(), w.node()
		b.set("k", "old")
		var back atomic.Bool
		a.link.Reject(w.announcement(), "NOPERM no channels")
		a.link.Reject(func(c redistest.Command) bool { return !back.Load() && w.script("k")(c) }, "ERR refused")
		a.failToApply(deleteKey)
		back.Store(true)
		w.eventually("Redis has dropped the value", func() bool { return w.ttlOf(w.entryKey("k")) == -2 })
		w.awaitProbes(a, 2)

		b.set("k", "new")
		w.awaitProbes(a, 3)
		b.want("k", "new")
	})
}

// awaitProbes waits until n has sent that many more probes. Each round of its replay begins with one.
func (w *world) awaitProbes(n *node, count int) {
	w.Helper()
	const releasedKind = "\x01\x05"
	isProbe := func(arg string) bool { return strings.HasPrefix(arg, releasedKind) }
	probes := n.link.Count(func(c redistest.Command) bool { return w.announcesOnly(c) && slices.ContainsFunc(c, isProbe) })
	w.eventually("the node has tried to replay", func() bool { return probes.Commands() >= count })
}

func TestReplayDoesNotWipeAPrefixWhileASlotMigrates(t *testing.T) {
	eachOwn(t, redistest.Config{}, func(w *world) {
		a, b := w.node(), w.node()
		b.set("k", "old")
		migration := w.Migrate(w.T, "unrelated")
		a.failToApply(deletePrefix)
		w.wantEverywhere("k", miss, b)

		b.set("k", "new")
		w.awaitProbes(a, 4)
		w.wantEverywhere("k", "new", b)
		migration.Finish(w.T)
		a.rejoin()
	}, redistest.Cluster)
}

func TestCloseReplaysAWriteThatItCutShort(t *testing.T) {
	sharded(t, func(w *world) {
		a, b := w.node(), w.node()
		b.wantLoad("k", "old")
		held := a.link.HoldRequest(w.script("k"))
		deleting := a.goWrite(deleteKey)
		held.Wait(w.T)
		closing := w.goDo(func(ctx context.Context) error {
			ctx.Done() // tells goDo that the call is under way
			return a.Close()
		})
		w.wantErr(deleting.wait(), gorge.ErrClosed)
		w.eventually("the peer has dropped the value", func() bool { return b.get("k") == miss })
		held.Release(w.T)
		w.must(closing.wait())
	})
}

func TestLoadThatReadAnEntryUnderAnOldTagIsNotStored(t *testing.T) {
	sharded(t, func(w *world) {
		a, b := w.node(), w.node()
		a.invalidate("t") // Redis now has the script
		a.set("inner", "old", "t")
		request := a.link.HoldRequest(redistest.Script(w.tagKey("t")))
		reply := a.link.HoldReply(redistest.Script(w.tagKey("t")))
		invalidating := a.goWrite(invalidateTag)
		request.Wait(w.T)

		g := w.gate()
		outer := a.goFetch("outer", func(ctx context.Context) (string, error) {
			inner, err := a.Fetch(ctx, "inner", long, returning("new"), "t")
			gorge.AddTags(ctx, "t")
			g.pass()
			return "outer of " + inner, err
		})
		g.wait()
		request.Release(w.T)
		reply.Wait(w.T)
		g.open()
		outer.want("outer of old")
		reply.Release(w.T)
		w.must(invalidating.wait())
		w.wantEverywhere("outer", miss, a, b)
	})
}
