package sim

import (
	"slices"
	"time"

	"github.com/gorgecache/gorge/integration/ledger"
	"github.com/gorgecache/gorge/integration/workload"
	"github.com/gorgecache/gorge/internal/memredis"
)

func (s stage) flushScripts() bool {
	s.awaitStep()
	s.note("Redis forgets its scripts")
	s.redis.FlushScripts()
	return true
}

func isEntryOrTag(redisKey string) bool {
	_, known := scopeOf(redisKey)
	return known
}

// evict removes one of the keys that are wanted.
func evict(wanted func(redisKey string) bool) func(stage) bool {
	return func(s stage) bool {
		s.awaitStep()
		keys := slices.DeleteFunc(s.redis.Keys(), func(key string) bool { return !wanted(key) || workload.IsProbe(key) })
		if len(keys) == 0 {
			return false
		}
		key := workload.Pick(s.Dice, keys)
		s.note("Redis evicts %s", key)
		s.redis.Evict(key)
		if scope, known := scopeOf(key); known {
			s.Ledger.Dropped(scope)
		} else {
			s.forgot.Store(true) // it has not, but a node may think so
		}
		return true
	}
}

func (s stage) restart() bool {
	s.awaitStep()
	s.note("Redis restarts with all its data")
	s.redis.Restart(s.redis.Snapshot())
	s.stayDown()
	return true
}

func (s stage) restartEmpty() bool {
	s.awaitStep()
	s.note("Redis restarts empty")
	s.redis.Restart(memredis.Snapshot{})
	s.Ledger.Dropped(ledger.Everything)
	s.discardSnapshots(0)
	s.forgot.Store(true)
	s.stayDown()
	return true
}

// stayDown follows a restart. Half of the time the next server is there at once, as after a planned failover.
func (s stage) stayDown() {
	if s.Percent(50) {
		return
	}
	lasts := s.duration()
	s.note("Redis is down for %v", lasts.Round(time.Microsecond))
	defer s.redis.Outage()()
	time.Sleep(lasts)
}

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

// laggingCopy returns once a replica has fallen a little behind.
func (s stage) laggingCopy() *snapshot {
	s.awaitStep()
	copied := s.takeSnapshot()
	time.Sleep(s.Between(0, 20*s.network.latency))
	return copied
}

// A timing waits for the moment of a crash. Its result is called after the crash.
type timing func(stage) (after func())

func betweenWrites(s stage) (after func()) { return s.StopWriters() }

func atAnyStep(s stage) (after func()) {
	s.awaitStep()
	return func() {}
}

// goBack replaces Redis by a copy of what it was.
func goBack(choose func(stage) *snapshot, await timing) func(stage) bool {
	return func(s stage) bool {
		to := choose(s)
		after := await(s)
		usable := slices.Contains(s.usableSnapshots(), to)
		if usable {
			s.restore(to)
		}
		after()
		if usable {
			s.stayDown()
		}
		return usable
	}
}

func (s stage) restore(to *snapshot) {
	s.note("Redis goes back to what it had at %s", ledger.Format(to.taken))
	s.Tally.Add(workload.LostWrites, int64(len(s.Ledger.AcknowledgedWithin(to.taken, s.Now()))))
	s.Ledger.BeginLoss(to.taken)
	s.redis.Restart(to.Snapshot)
	s.Ledger.EndLoss()
	s.discardSnapshots(to.taken)
	s.forgot.Store(true)
}
