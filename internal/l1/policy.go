package l1

import (
	"cmp"
	"fmt"
	"math"
	"sync"
	"sync/atomic"
	"unsafe"

	"github.com/dgraph-io/ristretto/v2"
)

// Estimates of the heap that L1 itself uses, in bytes.
const (
	entryOverhead = 112                                                    // index buckets, and a share of Ristretto's two maps
	tagOverhead   = 120                                                    // a cell and its map slot, as if no other entry shared them
	counterBytes  = 6                                                      // in Ristretto's sketch, and in the ghosts
	fixedOverhead = 256<<10 + int64(unsafe.Sizeof(Cache{})) + historyBytes // Ristretto's write buffer, and the shards
)

func overhead(e *Entry) int64 {
	n := entryOverhead + len(e.Key)
	for _, tag := range e.Tags {
		n += tagOverhead + len(tag)
	}
	return int64(n)
}

// A policy chooses the entries that stay. It keeps the segments and Ristretto in step with the index.
type policy struct {
	maxItems int64
	maxBytes int64

	closed    atomic.Bool
	clearing  atomic.Bool
	evictions atomic.Uint64

	// queueMu is taken under a shard's lock, so that each key's changes are noted in order.
	queueMu  sync.Mutex
	segments segments
	// removed has the hashes of entries that have left probation, and that Ristretto still holds.
	removed []uint64
	// changes counts the changes to the index since the last flush, and pinned the bytes of the entries in removed.
	changes, pinned atomic.Int64

	// mu guards the rest. cache needs it because it panics when it is used beside Close.
	// It is taken before a shard's lock, as Ristretto's callbacks take one.
	mu    sync.Mutex
	cache *ristretto.Cache[uint64, *Entry]
	sent  uint
	// Ristretto halves its counts after each period of so many hits. hitsSent is how far the present one has got.
	period, hitsSent int64
	// hitsPerBatch is how many Ristretto gathers before its goroutine counts them.
	hitsPerBatch int64
}

func newPolicy(cfg Config, evict func(e *Entry, wasAdmitted bool)) (*policy, error) {
	const minCounters, maxCounters, countersPerEntry = 1 << 10, 1 << 24, 10
	p := &policy{maxItems: math.MaxInt64, maxBytes: math.MaxInt64}
	room, minCost := cfg.MaxItems, int64(0)
	counters := int64(maxCounters)
	if cfg.MaxItems > 0 {
		p.maxItems = cfg.MaxItems
		counters = min(counters/countersPerEntry, cfg.MaxItems) * countersPerEntry
	}
	if cfg.MaxBytes > 0 {
		counters = min(counters, cfg.MaxBytes/256)
		p.maxBytes = cfg.MaxBytes - min(fixedOverhead+counters*counterBytes, cfg.MaxBytes/4)
		minCost = max(p.maxBytes/p.maxItems, 1)
		room = min(p.maxBytes, minCost*p.maxItems)
	}
	p.segments = newSegments(room, minCost)
	p.period = max(counters, minCounters)
	p.hitsPerBatch = min(max(p.period/countersPerEntry/8, 64), maxBuffered/3)
	onExit := func(wasAdmitted bool) func(*ristretto.Item[*Entry]) {
		return func(item *ristretto.Item[*Entry]) {
			if item.Value != nil && !p.clearing.Load() {
				evict(item.Value, wasAdmitted)
			}
		}
	}
	var err error
	p.cache, err = ristretto.NewCache(&ristretto.Config[uint64, *Entry]{
		NumCounters:        p.period,
		MaxCost:            1, // each plan sets it
		BufferItems:        p.hitsPerBatch,
		IgnoreInternalCost: true,
		KeyToHash:          func(hash uint64) (uint64, uint64) { return hash, 0 },
		// An update in place would skip eviction, and overtake a queued Del.
		ShouldUpdate: func(_, _ *Entry) bool { return false },
		OnEvict:      onExit(true),
		OnReject:     onExit(false),
	})
	if err != nil {
		return nil, fmt.Errorf("start Ristretto: %w", err)
	}
	return p, nil
}

// canHold reports whether e would fit in an empty L1.
func (p *policy) canHold(e *Entry) bool { return p.segments.cost(e) <= p.segments.room }

// note records that one entry of a key has replaced another in the index. Either may be nil.
func (p *policy) note(removed, added *Entry) {
	p.queueMu.Lock()
	defer p.queueMu.Unlock()
	p.changes.Add(1)
	if removed != nil {
		p.noteRemoval(removed)
	}
	if added == nil {
		return
	}
	to := added.segment
	if removed != nil {
		// A new value, or a longer life, does not make the key a stranger.
		added.hits.Store(removed.hits.Load())
		if to == loaded && removed.segment.isQueue() {
			to = removed.segment
		}
	} else if to == loaded {
		p.segments.window.noteMiss(added.hash, p.segments.cost(added))
	}
	p.segments.add(added, to)
}

// noteRemoval is for an entry that was invalidated, has expired or was replaced. The caller holds queueMu.
func (p *policy) noteRemoval(e *Entry) {
	p.segments.remove(e)
	// More room would not have spared the key's next miss.
	p.segments.window.lostByMain.remove(e.hash)
	if e.segment.isProbation() && !p.closed.Load() {
		p.removed = append(p.removed, e.hash)
		p.pinned.Add(int64(e.bytes))
	}
}

// noteEviction is for an entry that was dropped, or that Ristretto no longer holds.
func (p *policy) noteEviction(e *Entry, wasAdmitted bool) {
	p.queueMu.Lock()
	defer p.queueMu.Unlock()
	p.segments.remove(e)
	w := &p.segments.window
	if wasAdmitted || e.segment == demoted {
		w.lostByMain.add(e.hash)
		return
	}
	w.lostByWindow.add(e.hash)
	if e.segment == offered && !e.wasRead() {
		w.noteFutileStay(p.segments.cost(e))
	}
}

// protect takes an entry off probation, if it was hit there. The caller holds mu, so Ristretto is not evicting it.
func (p *policy) protect(e *Entry) {
	p.queueMu.Lock()
	defer p.queueMu.Unlock()
	// Ristretto may still hold an entry whose removal has been noted. Nothing would take that out of the queue again.
	if e.linked.Load() && e.segment.isProbation() && e.takeRecentHit() {
		p.segments.move(e, protected)
		p.removed = append(p.removed, e.hash)
	}
}

func (p *policy) hasProbation() bool {
	p.queueMu.Lock()
	defer p.queueMu.Unlock()
	return p.segments.probationCost > 0
}

// oldestQueued returns the entry in a queue that is missed least, or nil.
func (p *policy) oldestQueued() *Entry {
	p.queueMu.Lock()
	defer p.queueMu.Unlock()
	q := &p.segments.queues
	return cmp.Or(q[protected].oldest, q[loaded].oldest, q[written].oldest)
}

// sendRemovals has Ristretto forget the entries that have left probation. The caller holds mu.
func (p *policy) sendRemovals() {
	p.queueMu.Lock()
	removed := p.removed
	p.removed = nil
	p.changes.Store(0)
	p.pinned.Store(0)
	p.queueMu.Unlock()
	for _, hash := range removed {
		p.pace()
		p.cache.Del(hash)
	}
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
}

func (p *policy) close() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.closed.Store(true)
	p.clearing.Store(true)
	p.cache.Close()
}
