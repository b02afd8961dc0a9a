package sim

import (
	"slices"
	"sync"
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
}

func (w *world) takeSnapshot() *snapshot {
	taken := w.Now()
	copied := &snapshot{w.redis.Snapshot(), taken}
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

// goBack replaces Redis by a copy of what it was, at any step of any call.
func goBack(choose func(stage) *snapshot) func(stage) bool {
	return func(s stage) bool {
		to := choose(s)
		s.awaitStep()
		return s.restore(to, func() {})
	}
}

// goBackBetweenWrites is goBack at a moment when no node is sending a write, or a replay.
func goBackBetweenWrites(choose func(stage) *snapshot) func(stage) bool {
	return func(s stage) bool {
		to := choose(s)
		s.awaitStep() // lets a write begin, and StopWriters lets it end
		resume := sync.OnceFunc(s.StopWriters())
		defer resume()
		isReplaying := func(n *workload.Node) bool { return n.Stats().QueuedWrites > 0 }
		return !slices.ContainsFunc(s.Nodes(), isReplaying) && s.restore(to, resume)
	}
}

// restore does nothing if the snapshot is not of Redis's present history. It reports whether an acknowledged write was lost.
func (s stage) restore(to *snapshot, afterRestart func()) bool {
	if !slices.Contains(s.usableSnapshots(), to) {
		return false
	}
	s.note("Redis goes back to what it had at %s", ledger.Format(to.taken))
	lost := len(s.Ledger.AcknowledgedWithin(to.taken, s.Now()))
	s.Tally.Add(workload.LostWrites, int64(lost))
	s.Ledger.BeginLoss(to.taken)
	s.redis.Restart(to.Snapshot)
	s.Ledger.EndLoss()
	s.discardSnapshots(to.taken)
	s.forgot.Store(true)
	afterRestart()
	s.stayDown()
	return lost > 0
}
