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
			s.noteOwnKeysGone()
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
	s.noteOwnKeysGone()
	s.stayDown()
	return true
}

// stayDown follows a restart. Often the next server is there at once, as after a planned failover.
func (s stage) stayDown() {
	if !s.Percent(s.downtimes) {
		return
	}
	lasts := s.duration()
	s.note("Redis is down for %v", lasts.Round(time.Microsecond))
	defer s.redis.Outage()()
	time.Sleep(lasts)
}
