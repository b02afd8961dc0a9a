package l1

import (
	"fmt"
	"math"
	"sync"
	"sync/atomic"
	"unsafe"

	"github.com/dgraph-io/ristretto/v2"
)

// Estimates of the heap that L1 itself uses, in bytes.
const (
	entryOverhead = 208                                                    // index buckets, and slots in Ristretto's two maps
	tagOverhead   = 112                                                    // a cell and its map slot, as if no other entry shared them
	counterBytes  = 6                                                      // in Ristretto's sketch, and in the table of dropped keys
	fixedOverhead = 256<<10 + int64(unsafe.Sizeof(Cache{})) + historyBytes // Ristretto's write buffer, and the shards
)

func overhead(e *Entry) int64 {
	n := entryOverhead + len(e.Key)
	for _, tag := range e.Tags {
		n += tagOverhead + len(tag)
	}
	return int64(n)
}

// A policy chooses the entries that stay. A new entry first waits in a queue, so it is there to be read, and has
// time to show that it is wanted. When its room is needed, it is dropped unless it was read or has been here before.
// Otherwise it is offered to Ristretto, which keeps it if it was read as often as the entry that it would push out.
//
// The queues may use whatever room is free, so Ristretto's tables stay empty until L1 is two thirds full.
type policy struct {
	maxItems int64
	maxBytes int64
	// room is the size of L1 in units of cost: entries, or bytes if those are bounded.
	room int64
	// minCost makes a bound on bytes a bound on items as well. It is 0 if bytes are not bounded.
	minCost int64
	// reserved is the room that each queue may use even in a full L1.
	reserved [offered]int64
	// margin is freed beyond what is needed, so that the next entries get in without a wait.
	margin int64

	closed    atomic.Bool
	clearing  atomic.Bool
	evictions atomic.Uint64

	// queueMu is taken under a shard's lock, so that each key's changes are noted in order.
	queueMu sync.Mutex
	queues  [offered]fifo
	// removed has the hashes of offered entries that have left the index, and that Ristretto still holds.
	removed []uint64
	// changes counts the changes to the index since the last flush, and pinned the bytes of the entries in removed.
	changes, pinned atomic.Int64

	// mu guards the rest. cache needs it because it panics when it is used beside Close.
	// It is taken before a shard's lock, as Ristretto's callbacks take one.
	mu      sync.Mutex
	cache   *ristretto.Cache[uint64, *Entry]
	sent    uint
	dropped dropped
	// Ristretto halves its counts after each period of so many hits. hitsSent is how far the present one has got.
	period, hitsSent int64
}

func newPolicy(cfg Config, evict func(*Entry) bool) (*policy, error) {
	const minCounters, maxCounters, countersPerEntry = 1 << 10, 1 << 24, 10
	p := &policy{maxItems: math.MaxInt64, maxBytes: math.MaxInt64, room: cfg.MaxItems}
	counters := int64(maxCounters)
	if cfg.MaxItems > 0 {
		p.maxItems = cfg.MaxItems
		counters = min(counters/countersPerEntry, cfg.MaxItems) * countersPerEntry
	}
	if cfg.MaxBytes > 0 {
		counters = min(counters, cfg.MaxBytes/256)
		p.maxBytes = cfg.MaxBytes - min(fixedOverhead+counters*counterBytes, cfg.MaxBytes/4)
		p.minCost = max(p.maxBytes/p.maxItems, 1)
		p.room = min(p.maxBytes, p.minCost*p.maxItems)
	}
	p.reserve()
	p.period = max(counters, minCounters)
	onExit := func(item *ristretto.Item[*Entry]) {
		if item.Value != nil && !p.clearing.Load() && evict(item.Value) {
			p.evictions.Add(1)
		}
	}
	var err error
	p.cache, err = ristretto.NewCache(&ristretto.Config[uint64, *Entry]{
		NumCounters: p.period,
		MaxCost:     p.roomForRistretto(),
		// Ristretto takes hits in batches of this size, and drops them when it is more than three batches behind.
		BufferItems:        min(max(p.period/countersPerEntry/8, 64), maxBuffered/3),
		IgnoreInternalCost: true,
		KeyToHash:          func(hash uint64) (uint64, uint64) { return hash, 0 },
		// An update in place would skip eviction, and overtake a queued Del.
		ShouldUpdate: func(_, _ *Entry) bool { return false },
		OnEvict:      onExit,
		OnReject:     onExit,
	})
	if err != nil {
		return nil, fmt.Errorf("start Ristretto: %w", err)
	}
	return p, nil
}

func (p *policy) cost(e *Entry) int64 {
	if p.minCost == 0 {
		return 1
	}
	return max(int64(e.bytes), p.minCost)
}

// reserve sets the queues' part of the room. It counts in whole entries, so that none is wasted.
func (p *policy) reserve() {
	const leastLoaded = 8
	unit := max(p.minCost, 1)
	entries := p.room / unit
	loadedEntries := max(entries/32, min(leastLoaded, entries/4))
	p.reserved[loaded] = loadedEntries * unit
	// A written entry cannot be loaded again, so those get far more.
	p.reserved[written] = entries / 2 * unit
	p.margin = loadedEntries / 4 * unit
}

// roomForRistretto is what the queues leave. The caller holds queueMu.
func (p *policy) roomForRistretto() int64 {
	room := p.room
	for s, q := range p.queues {
		if q.cost > 0 {
			room -= min(q.cost+p.margin, p.reserved[s])
		}
	}
	return max(room, 1)
}

// note records that one entry of a key has replaced another in the index. Either may be nil.
func (p *policy) note(removed, added *Entry) {
	p.queueMu.Lock()
	defer p.queueMu.Unlock()
	p.changes.Add(1)
	switch {
	case removed == nil:
	case removed.queue != offered:
		p.queues[removed.queue].remove(removed, p.cost(removed))
	case !p.closed.Load():
		p.removed = append(p.removed, removed.hash)
		p.pinned.Add(int64(removed.bytes))
	}
	if added == nil {
		return
	}
	if removed != nil {
		// A new value, or a longer life, does not make the key a stranger.
		added.hits.Store(removed.hits.Load())
		if removed.queue == written {
			added.queue = written
		}
	}
	p.queues[added.queue].push(added, p.cost(added))
}

// takeChanges returns the hashes that Ristretto is to forget, and then the entries that have left the queues.
func (p *policy) takeChanges(free int64, overfull bool) (removed []uint64, dequeued []*Entry) {
	p.queueMu.Lock()
	defer p.queueMu.Unlock()
	removed = p.removed
	p.removed = nil
	p.changes.Store(0)
	p.pinned.Store(0)

	for s := range offered {
		q := &p.queues[s]
		limit := p.reserved[s] + 2*free
		if overfull {
			limit -= p.margin
		}
		// The newest entry stays even if it is larger than the limit, as long as L1 can hold it.
		for q.cost > limit && (q.oldest != q.newest || q.cost > p.room) {
			e := q.oldest
			q.remove(e, p.cost(e))
			e.queue = offered
			dequeued = append(dequeued, e)
		}
	}
	p.cache.UpdateMaxCost(p.roomForRistretto())
	return removed, dequeued
}

// pace keeps Ristretto's write buffer from filling, when it would drop what it is given.
func (p *policy) pace() {
	p.sent++
	if p.sent%4096 == 0 {
		p.cache.Wait()
	}
}

// reset empties Ristretto, and frees its maps, without evicting anything from the index. The caller holds mu.
func (p *policy) reset() {
	p.cache.Wait()
	p.clearing.Store(true)
	p.cache.Clear()
	p.clearing.Store(false)
	p.hitsSent = 0
	p.dropped = dropped{}
}

func (p *policy) close() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.closed.Store(true)
	p.clearing.Store(true)
	p.cache.Close()
}
