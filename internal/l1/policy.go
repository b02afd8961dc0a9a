package l1

import (
	"fmt"
	"math"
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

// A policy lets Ristretto choose the entries that stay. Its methods are called
// under a shard's gate, since Ristretto panics when it is used beside Close.
type policy struct {
	cache    *ristretto.Cache[uint64, *Entry]
	maxItems int64
	maxBytes int64
	minCost  int64 // makes a bound on bytes a bound on items as well
	closed   bool

	clearing  atomic.Bool
	added     atomic.Uint64
	evictions atomic.Uint64
}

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

// add offers e to Ristretto, and waits for its verdict if L1, now at items and bytes, is over its bounds.
func (p *policy) add(e *Entry, items, bytes int64) bool {
	const drainEvery = 4096 // well within the write buffer, which drops when it is full
	cost := int64(1)
	if p.minCost > 0 {
		cost = max(e.bytes, p.minCost)
	}
	if !p.cache.Set(e.hash, e, cost) {
		return false
	}
	if p.added.Add(1)%drainEvery == 0 || items > p.maxItems || bytes > p.maxBytes {
		p.cache.Wait()
	}
	return true
}

func (p *policy) remove(e *Entry) { p.cache.Del(e.hash) }

func (p *policy) touch(hash uint64) { p.cache.Get(hash) }

// reset empties Ristretto, and frees its maps, without evicting anything from the index.
func (p *policy) reset() {
	p.cache.Wait()
	p.clearing.Store(true)
	p.cache.Clear()
	p.clearing.Store(false)
}

func (p *policy) close() {
	p.closed = true
	p.clearing.Store(true)
	p.cache.Close()
}
