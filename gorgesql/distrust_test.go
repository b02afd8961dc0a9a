package gorgesql

import (
	"testing"
	"time"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/invalidation"
)

// commitDuringAnOutage commits prefix among so many others that the node's replay queue would overflow.
// The node can reach Redis again when it returns, and so could read the entries that Redis still has.
func (r *replica) commitDuringAnOutage(prefix string) {
	r.w.Helper()
	heal := r.w.fleet.Cut(r.Node)
	must(r.w, r.commit(invalidation.Prefixes(append(numbered("p", 1_000), prefix)...)))
	heal()
	r.w.fleet.Settle()
}

func (r *replica) wantMiss(key string) {
	r.w.Helper()
	_, err := r.Get(r.w.Context(), key)
	wantError(r.w, err, gorge.ErrMiss)
}

func TestCommitsDuringAnOutageNeverBecomeAClear(t *testing.T) {
	inWorld(t, func(w *world) {
		w.store("kept", "revoked")
		r := w.replica().start(onePoll)
		r.commitDuringAnOutage("revoked")
		w.wantStored(true, "revoked")
		r.wantMiss("revoked")

		must(w, r.flush())
		equal(w, "queued writes", r.Stats().QueuedWrites, 0)
		w.wantStored(false, "revoked")
		equal(w, "an entry that nothing covered, on the writer", r.fetch("kept", "new"), "old")
		must(w, r.outbox.Close())
	})
}

func TestFlushDoesNotVouchForALaterCommit(t *testing.T) {
	inWorld(t, func(w *world) {
		w.store("later")
		r := w.replica().start(onePoll)
		w.insert(kindKey, "k")
		release := r.hold("remove")
		flushed := inBackground(r.flush)
		r.commitDuringAnOutage("later")
		release()
		must(w, <-flushed)
		r.wantMiss("later")
		wantError(w, r.outbox.Close(), gorge.ErrUnavailable)
	})
}

func TestPollEndsDistrustOnceItsFlushSucceeds(t *testing.T) {
	inWorld(t, func(w *world) {
		w.store("kept")
		r := w.replica().start()
		heal := r.fail("newestID")
		r.commitDuringAnOutage("a")
		r.commitDuringAnOutage("b")
		sleep(3 * time.Second)
		r.wantMiss("kept")

		heal()
		sleep(time.Second)
		equal(w, "an entry that nothing covered", r.fetch("kept", "new"), "old")
		equal(w, "reports of the start", r.log.containing("ignores its entries"), 1)
		equal(w, "reports of the end", r.log.containing("uses the entries in Redis again"), 1)
	})
}

func TestCommitDuringCloseStaysInForce(t *testing.T) {
	inWorld(t, func(w *world) {
		w.store("kept", "revoked")
		r := w.replica().start(onePoll)
		release := r.hold("commit reply")
		// Too many to be offered to the node's queue.
		committed := inBackground(func() error { return r.commit(invalidation.Prefixes(append(numbered("p", 600), "revoked")...)) })
		must(w, r.outbox.Close())
		heal := w.fleet.Cut(r.Node)
		release()
		must(w, <-committed)
		heal()
		w.fleet.Settle()
		r.wantMiss("revoked")
		w.wantStored(true, "kept")
	})
}

func TestClosedOutboxLeavesNoDistrustBehind(t *testing.T) {
	inWorld(t, func(w *world) {
		w.store("kept")
		r := w.replica().start(onePoll)
		r.commitDuringAnOutage("a")
		wantError(w, r.outbox.Close(), gorge.ErrUnavailable)
		equal(w, "an entry that nothing covered", r.fetch("kept", "new"), "old")
	})
}
