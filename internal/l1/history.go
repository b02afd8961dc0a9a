package l1

import (
	"slices"
	"strings"
	"sync"
	"sync/atomic"
)

// A history keeps at least minHistory invalidations, and up to maxHistory while a running load may ask about them.
const (
	minHistory, maxHistory = 128, 16_384
	// historyBytes is what all shards' histories take while no load runs.
	historyBytes = shardCount * 2 * minHistory * 16
)

// A history remembers the latest invalidations of some names, for results that are
// still on their way to L1. Entries in the index do not depend on it.
type history[N comparable] struct {
	past []invalidation[N] // the oldest first
	// forgotten is the clock of the newest invalidation that has been dropped.
	forgotten uint64
}

type invalidation[N comparable] struct {
	name  N
	clock uint64
}

func (h *history[N]) add(name N, clock, oldestLoad uint64) {
	// Repeats share an element, so that one busy name does not push out the rest.
	if last := len(h.past) - 1; last >= 0 && h.past[last].name == name {
		h.past[last].clock = clock
		return
	}
	h.past = append(h.past, invalidation[N]{name, clock})
	h.trim(oldestLoad)
}

func (h *history[N]) trim(oldestLoad uint64) {
	before := len(h.past)
	//guard:history-grows true operand 2 -> TestManyOtherWritesDuringALoadDoNotCostASecond
	for len(h.past) > minHistory && (h.past[0].clock <= oldestLoad || len(h.past) > maxHistory) {
		h.forgotten = h.past[0].clock
		h.past = h.past[1:]
	}
	if len(h.past) < before/2 {
		h.past = slices.Clone(h.past) // frees what it had grown to
	}
}

// since reports whether a name that matches was invalidated after stamp. If it has forgotten that time, it says yes.
func (h *history[N]) since(stamp Stamp, matches func(N) bool) bool {
	for i := len(h.past) - 1; i >= 0 && h.past[i].clock > stamp.Clock; i-- {
		if matches(h.past[i].name) {
			return true
		}
	}
	//guard:history-overflow false -> TestOverflowingHistoryRefusesOnlyResultsOnTheirWay
	//guard:prefix-history-overflow false -> TestOverflowingPrefixHistoryAloneRefuses
	return h.forgotten > stamp.Clock
}

// invalidatedSince asks the history of keys and tags. The caller holds s.mu.
func (s *shard) invalidatedSince(hash uint64, stamp Stamp) bool {
	return s.history.since(stamp, func(past uint64) bool { return past == hash })
}

// A prefixHistory is the history of prefixes, which belong to no shard.
type prefixHistory struct {
	newest atomic.Uint64 // spares most lookups the lock

	mu      sync.Mutex
	history history[string]
}

func (h *prefixHistory) add(prefix string, clock *atomic.Uint64, oldestLoad uint64) {
	h.mu.Lock()
	defer h.mu.Unlock()
	tick := clock.Add(1)
	h.history.add(strings.Clone(prefix), tick, oldestLoad)
	h.newest.Store(tick)
}

func (h *prefixHistory) since(key string, stamp Stamp) bool {
	if h.newest.Load() <= stamp.Clock {
		return false
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.history.since(stamp, func(prefix string) bool { return strings.HasPrefix(key, prefix) })
}

// trimHistories frees what they have grown to, on a node that has gone quiet.
func (c *Cache) trimHistories() {
	for i := range c.shards {
		s := &c.shards[i]
		s.mu.Lock()
		s.history.trim(c.loads.oldestClock())
		s.mu.Unlock()
	}
	c.prefixes.mu.Lock()
	defer c.prefixes.mu.Unlock()
	c.prefixes.history.trim(c.loads.oldestClock())
}
