package sim

import (
	"slices"
	"time"

	"github.com/gorgecache/gorge/integration/ledger"
	"github.com/gorgecache/gorge/integration/workload"
	"github.com/gorgecache/gorge/internal/memredis"
)

// The faults in this file take Redis back in time.

// A snapshot is a copy of Redis's data, on disk or on a replica.
type snapshot struct {
	memredis.Snapshot
	taken ledger.Moment
	keys  []string
	// clock is the identity of the namespace's clock, or "" if there was none.
	clock string
}

func (w *world) takeSnapshot() *snapshot {
	taken := w.Now()
	copied := &snapshot{Snapshot: w.redis.Snapshot(), taken: taken, keys: w.redis.Keys()}
	if slices.ContainsFunc(copied.keys, isClock) {
		copied.clock = w.recorder.clockIdentity()
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	w.snapshots = append(w.snapshots, copied)
	return copied
}

// discardSnapshots drops those that were taken after a moment to which Redis has gone back. They are no longer of its history.
func (w *world) discardSnapshots(after ledger.Moment) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.snapshots = slices.DeleteFunc(w.snapshots, func(s *snapshot) bool { return s.taken > after })
}

func (w *world) usableSnapshots() []*snapshot {
	w.mu.Lock()
	defer w.mu.Unlock()
	return slices.Clone(w.snapshots)
}

// oldSnapshot returns one of the last few, which may be from before a node started, or nil.
func (s stage) oldSnapshot() *snapshot {
	all := s.usableSnapshots()
	if len(all) == 0 {
		return nil
	}
	return workload.Pick(s.Dice, all[max(len(all)-3, 0):])
}

// laggingCopy is a replica's, which has stopped a moment ago, perhaps between two steps of a call.
func (s stage) laggingCopy() *snapshot {
	if s.Percent(20) {
		s.awaitStep()
	}
	copied := s.takeSnapshot()
	if s.Percent(20) {
		time.Sleep(s.Between(0, 20*s.network.latency))
	}
	return copied
}

// copyBeforeAnExit lacks the last writes of a node that is gone.
func (s stage) copyBeforeAnExit() *snapshot {
	copied := s.takeSnapshot()
	time.Sleep(s.Between(0, 20*s.network.latency))
	s.Witness()
	workload.Pick(s.Dice, []func() bool{s.closeSomeNode, s.killSomeNode})()
	return copied
}

// goBack replaces Redis by a copy of what it was, at any step of any call.
func goBack(choose func(stage) *snapshot) func(stage) bool {
	return func(s stage) bool {
		to := choose(s)
		s.awaitStep()
		return s.restore(to)
	}
}

// restore does nothing if the snapshot is not of Redis's present history. It reports whether an acknowledged write was lost.
func (s stage) restore(to *snapshot) bool {
	if !slices.Contains(s.usableSnapshots(), to) {
		return false
	}
	s.note("Redis goes back to what it had at %s", ledger.Format(to.taken))
	lost := len(s.Ledger.AcknowledgedWithin(to.taken, s.Now()))
	s.Tally.Add(workload.LostWrites, int64(lost))
	s.Ledger.BeginLoss(to.taken)
	clock := s.recorder.clockIdentity()
	s.redis.Restart(to.Snapshot)
	s.Ledger.EndLoss()
	s.discardSnapshots(to.taken)
	s.forgot.Store(true)
	if to.clock == "" || to.clock != clock {
		s.excuseNodes(func(marker string) bool { return !slices.Contains(to.keys, marker) })
	}
	s.stayDown()
	return lost > 0
}

// excuseNodes tells the ledger of the nodes, picked by the keys of their markers, that may find no proof of a loss.
func (w *world) excuseNodes(lacksProof func(marker string) bool) {
	for node, marker := range w.recorder.markerKeys() {
		if lacksProof(marker) {
			w.Ledger.Unproven(node)
		}
	}
}

// noteOwnKeysGone follows the loss of a key that may have been the proof of an earlier loss in this round.
func (w *world) noteOwnKeysGone() {
	if w.forgot.Load() {
		w.excuseNodes(func(string) bool { return true })
	}
}
