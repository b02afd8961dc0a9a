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
	entryOverhead = 208 // index buckets, and slots in Ristretto's two maps
	tagOverhead   = 112 // a cell and its map slot, as if no other entry shared them
	counterBytes  = 4
	fixedOverhead = 256<<10 + int64(unsafe.Sizeof(Cache{})) // Ristretto's write buffer, and the shards
)

func overhead(e *Entry) int64 {
	n := entryOverhead + len(e.Key)
	for _, tag := range e.Tags {
		n += tagOverhead + len(tag)
	}
	return int64(n)
}

// A policy lets Ristretto choose the entries that stay. It hears of changes to
// the index in batches, because each call to it wakes a goroutine.
type policy struct {
	maxItems int64
	maxBytes int64
	minCost  int64 // makes a bound on bytes a bound on items as well

	closed    atomic.Bool
	clearing  atomic.Bool
	evictions atomic.Uint64

	// logMu is taken under a shard's lock, so that each key's changes are logged in order.
	logMu  sync.Mutex
	log    []change
	logged atomic.Int64
	// pinned counts the bytes of removed entries that the log, and Ristretto, keep alive.
	pinned atomic.Int64

	// mu guards the use of cache, which panics when it is used beside Close.
	// It is taken before a shard's lock, as Ristretto's callbacks take one.
	mu    sync.Mutex
	cache *ristretto.Cache[uint64, *Entry]
	spare []change
	sent  uint
}

// A change replaces one entry of a key with another. Either may be nil.
type change struct{ removed, added *Entry }

const batchSize = 128

func newPolicy(cfg Config, evict func(*Entry) bool) (*policy, error) {
	const minCounters, maxCounters = 1 << 10, 1 << 24
	p := &policy{maxItems: math.MaxInt64, maxBytes: math.MaxInt64}
	counters, maxCost := int64(maxCounters), cfg.MaxItems
	if cfg.MaxItems > 0 {
		p.maxItems = cfg.MaxItems
		counters = min(counters/10, cfg.MaxItems) * 10
	}
	if cfg.MaxBytes > 0 {
		counters = min(counters, cfg.MaxBytes/256)
		p.maxBytes = cfg.MaxBytes - min(fixedOverhead+counters*counterBytes, cfg.MaxBytes/4)
		// The gap lets most fills return before Ristretto has made room for them.
		maxCost = p.maxBytes - p.maxBytes/64
		p.minCost = max(maxCost/p.maxItems, 1)
		maxCost = min(maxCost, p.minCost*p.maxItems)
	}
	onExit := func(item *ristretto.Item[*Entry]) {
		if item.Value != nil && !p.clearing.Load() && evict(item.Value) {
			p.evictions.Add(1)
		}
	}
	var err error
	p.cache, err = ristretto.NewCache(&ristretto.Config[uint64, *Entry]{
		NumCounters:        max(counters, minCounters),
		MaxCost:            maxCost,
		BufferItems:        64,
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

func (p *policy) note(removed, added *Entry) {
	if p.closed.Load() {
		return
	}
	p.logMu.Lock()
	p.log = append(p.log, change{removed, added})
	p.logged.Store(int64(len(p.log)))
	if removed != nil {
		p.pinned.Add(removed.bytes)
	}
	p.logMu.Unlock()
}

func (c *Cache) overfull() bool {
	return c.items.Load() > c.policy.maxItems || c.bytes.Load() > c.policy.maxBytes
}

// settle flushes the log once it is long or heavy, or L1 is over its bounds.
func (c *Cache) settle() {
	if p := c.policy; p.logged.Load() >= batchSize || p.pinned.Load() > p.maxBytes/64 || c.overfull() {
		c.flush()
	}
}

// flush tells Ristretto what has happened, and waits for its verdict if L1 is over its bounds.
func (c *Cache) flush() {
	p := c.policy
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.closed.Load() {
		return
	}
	for hash := range c.takeTouches {
		p.cache.Get(hash)
	}
	p.logMu.Lock()
	changes := p.log
	p.log, p.spare = p.spare, nil
	p.logged.Store(0)
	p.pinned.Store(0)
	p.logMu.Unlock()

	for _, change := range changes {
		if change.removed != nil {
			p.pace()
			p.cache.Del(change.removed.hash)
		}
		if change.added != nil {
			c.offer(change.added)
		}
	}
	if clear(changes); cap(changes) <= 4*batchSize {
		p.spare = changes[:0]
	}
	if c.overfull() {
		p.cache.Wait()
	}
}

// offer asks Ristretto to keep e. The caller holds the policy's mu.
func (c *Cache) offer(e *Entry) {
	p, cost := c.policy, int64(1)
	if p.minCost > 0 {
		cost = max(e.bytes, p.minCost)
	}
	e.offered = true
	if p.pace(); !p.cache.Set(e.hash, e, cost) {
		c.evict(e)
	}
}

// pace keeps Ristretto's write buffer from filling, when it would drop what it is given.
func (p *policy) pace() {
	if p.sent++; p.sent%4096 == 0 {
		p.cache.Wait()
	}
}

// reset empties Ristretto, and frees its maps, without evicting anything from the index. The caller holds mu.
func (p *policy) reset() {
	p.cache.Wait()
	p.clearing.Store(true)
	p.cache.Clear()
	p.clearing.Store(false)
}

func (p *policy) close() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.closed.Store(true)
	p.clearing.Store(true)
	p.cache.Close()
}
