package coherence

import (
	"context"
	"testing"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/integration/redistest"
)

// refuseWrites makes Redis refuse all that the node could write with, and go on answering its lookups.
func (n *node) refuseWrites() {
	n.link.Reject(func(c redistest.Command) bool { return c[0] == "evalsha" || c[0] == "unlink" }, "ERR refused")
}

func (n *node) failToApply(change write) {
	n.w.Helper()
	n.w.wantErr(change.do(n.w.Context(), n), gorge.ErrUnavailable)
}

func TestIdleNodeReplaysAMissedWrite(t *testing.T) {
	each(t, func(w *world) {
		w.eachWrite(func(w *world, change write) {
			a, b := w.node(gorge.WithRedisTimeout(quickTimeout/2)), w.node()
			b.wantLoad("k", "old", "t")
			a.link.Cut()
			a.failToApply(change)
			b.want("k", "old")
			a.link.Heal()
			w.eventually("the peer has dropped the value", func() bool { return b.get("k") == miss })
			a.rejoin()
			w.wantEverywhere("k", miss, a, b)
		})
	})
}

func TestMissedDeleteAndRestartWithOldData(t *testing.T) {
	eachOwn(t, redistest.Config{AOF: true}, func(w *world) {
		a, b := w.direct(quick), w.direct()
		b.wantLoad("k", "old")
		b.set("kept", "v")
		master := w.MasterOf(w.T, w.entryKey("k"))
		master.Kill(w.T)
		a.failToApply(deleteKey)
		master.Restart(w.T)
		w.Settle(w.T)
		a.rejoin()
		b.rejoin()
		w.wantEverywhere("k", miss, a, b)
		w.wantEverywhere("kept", "v", a, b)
	})
}

func TestL2IsNotTrustedForARefusedWrite(t *testing.T) {
	each(t, func(w *world) {
		w.eachWrite(func(w *world, change write) {
			a := w.node()
			a.wantLoad("k", "old", "t")
			a.set("other", "v")
			a.refuseWrites()
			a.failToApply(change)
			equal(w, "the entry is still in Redis", w.ttlOf(w.entryKey("k")) > 0, true)
			a.want("k", miss)
			a.goFetch("k", uncached(returning("new"))).want("new")
			if change.name != clearAll.name {
				a.wantHit("other", "v", gorge.SourceL2)
			}
			a.link.Heal()
			a.rejoin()
			w.wantEverywhere("k", miss, a)
		})
	})
}

// The node loads for itself rather than wait for a lease under which it would not trust the value.
func TestQueuedKeyIsNotAskedOfRedis(t *testing.T) {
	w := single(t)
	a := w.node()
	a.refuseWrites()
	a.failToApply(deleteKey)
	sent := a.link.Count(w.lookup("k"))
	a.want("k", miss)
	a.wantLoad("k", "v")
	equal(w, "lookups sent", sent.Commands(), 0)
}

func TestReplayOvertakesARead(t *testing.T) {
	each(t, func(w *world) {
		a := w.node()
		a.set("k", "old", "t")
		a.refuseWrites()
		a.failToApply(invalidateTag)
		reply := a.link.HoldReply(redistest.Cmd("getex", w.tagKey("t")))
		read := a.goGet("k")
		reply.Wait(w.T)
		a.link.Heal()
		a.rejoin()
		reply.Release(w.T)
		w.wantErr(read.wait(), gorge.ErrMiss)
		a.want("k", miss)
	})
}

func TestEarlierWriteDoesNotSettleALaterOne(t *testing.T) {
	w := single(t)
	for _, change := range []write{deleteKey, clearAll} {
		w.run(change.name, func(w *world) {
			a, b := w.node(), w.node()
			reply := a.link.HoldReply(w.announcement())
			earlier := a.goWrite(change)
			reply.Wait(w.T)
			b.set("k", "old")
			a.refuseWrites()
			a.failToApply(deleteKey)
			reply.Release(w.T)
			w.must(earlier.wait())
			a.want("k", miss)
			a.link.Heal()
			a.rejoin()
			w.wantEverywhere("k", miss, a, b)
		})
	}
}

func TestWriteUnderAnEndedContextIsReplayed(t *testing.T) {
	each(t, func(w *world) {
		a, b := w.node(), w.node()
		b.wantLoad("k", "old")
		ctx, cancel := context.WithCancel(w.Context())
		cancel()
		err := a.Delete(ctx, "k")
		w.wantErr(err, gorge.ErrUnavailable)
		w.wantErr(err, context.Canceled)
		a.rejoin()
		w.wantEverywhere("k", miss, a, b)
	})
}

func TestQueueMergesRepeatsAndOverflowsIntoClear(t *testing.T) {
	each(t, func(w *world) {
		a, b := w.node(), w.node()
		b.wantLoad("untouched", "v")
		a.refuseWrites()
		for range 3 {
			a.failToApply(deleteKey)
		}
		equal(w, "queued writes", a.Stats().QueuedWrites, 1)
		a.want("untouched", "v")

		// Under an ended context nothing is sent, which keeps the test light.
		ctx, cancel := context.WithCancel(w.Context())
		cancel()
		w.wantErr(a.Delete(ctx, numbered("k", 100_001)...), gorge.ErrUnavailable)
		equal(w, "queued writes", a.Stats().QueuedWrites, 1)
		equal(w, "warnings of the overflow", a.log.count("will be cleared"), 1)
		a.link.Heal()
		a.rejoin()
		w.wantEverywhere("untouched", miss, a, b)
	})
}

func TestCloseReplays(t *testing.T) {
	each(t, func(w *world) {
		a, b := w.node(), w.node()
		b.wantLoad("k", "old")
		a.refuseWrites()
		a.failToApply(deleteKey)
		// The background replay stays stuck in its next attempt, which leaves the work to Close.
		stuck := a.link.HoldRequest(w.announcement())
		stuck.Wait(w.T)
		a.link.Heal()
		closing := a.goClose()
		w.eventually("the peer has dropped the value", func() bool { return b.get("k") == miss })
		stuck.Release(w.T)
		w.must(closing.wait())
	})
}
