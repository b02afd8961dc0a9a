package l1

import (
	"strings"
	"sync"
	"sync/atomic"
)

// A history remembers a shard's latest invalidations, for results that are
// still on their way to L1. Entries in the index do not depend on it.
type history struct {
	ring      [256]invalidation
	count     uint
	forgotten uint64 // clock of the newest invalidation that has left the ring
}

type invalidation struct{ hash, clock uint64 }

func (h *history) at(n uint) *invalidation { return &h.ring[n%uint(len(h.ring))] }

func (h *history) record(hash, clock uint64) {
	// Repeats share a place, so that one hot name does not push out the rest.
	if h.count == 0 || h.at(h.count-1).hash != hash {
		h.forgotten = h.at(h.count).clock
		h.count++
	}
	*h.at(h.count - 1) = invalidation{hash, clock}
}

func (h *history) since(hash uint64, stamp Stamp) bool {
	//guard:history-overflow false -> TestLoadOlderThanTheHistory/keys
	if h.forgotten > stamp.Clock {
		return true
	}
	for back := range min(h.count, uint(len(h.ring))) {
		switch past := h.at(h.count - 1 - back); {
		case past.clock <= stamp.Clock:
			return false
		case past.hash == hash:
			return true
		}
	}
	return false
}

// A prefixHistory is the history of prefix invalidations, which belong to no shard.
type prefixHistory struct {
	newest atomic.Uint64

	mu        sync.Mutex
	recent    []prefixInvalidation
	forgotten uint64
}

type prefixInvalidation struct {
	prefix string
	clock  uint64
}

func (h *prefixHistory) record(prefix string, clock *atomic.Uint64) {
	const remembered = 128
	h.mu.Lock()
	defer h.mu.Unlock()
	if len(h.recent) == remembered {
		h.forgotten, h.recent = h.recent[0].clock, h.recent[1:]
	}
	tick := clock.Add(1)
	h.recent = append(h.recent, prefixInvalidation{strings.Clone(prefix), tick})
	h.newest.Store(tick)
}

func (h *prefixHistory) since(key string, stamp Stamp) bool {
	if h.newest.Load() <= stamp.Clock {
		return false
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	for _, past := range h.recent {
		if past.clock > stamp.Clock && strings.HasPrefix(key, past.prefix) {
			return true
		}
	}
	//guard:prefix-history-overflow false -> TestLoadOlderThanTheHistory/prefixes
	return h.forgotten > stamp.Clock
}
