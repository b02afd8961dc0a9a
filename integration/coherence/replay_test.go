package coherence

import (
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
	sharded(t, func(w *world) {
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
	sharded(t, func(w *world) {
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

func TestReplayOvertakesARead(t *testing.T) {
	sharded(t, func(w *world) {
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

func TestCloseReplays(t *testing.T) {
	sharded(t, func(w *world) {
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
