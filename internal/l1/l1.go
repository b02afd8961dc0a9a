// Package l1 is a node's memory tier, which lets no value in that has been invalidated.
//
// Ristretto decides which entries stay, of those that are neither new nor protected. Its writes are asynchronous
// and may be dropped, so lookups and invalidations go through an index of all entries, in which they take effect at once.
package l1

import (
	"hash/maphash"
	"math"
	"strings"
	"sync"
	"sync/atomic"
	"time"
	"unsafe"
)

const shardCount = 64

// Config sizes a Cache. With neither bound set the Cache keeps no entries, but still judges stamps.
type Config struct {
	MaxBytes int64
	MaxItems int64
}

// An Entry is one key's place in L1. Its exported fields must not change once it is put.
// What a hit reads comes last, beside the fields of the typed value that embeds it.
type Entry struct {
	Tags []string
	// links and segment belong to the policy.
	links links
	bytes uint32

	// linked is set while the entry is in the index.
	linked  atomic.Bool
	hash    uint64
	next    atomic.Pointer[Entry]
	Key     string
	hits    atomic.Uint32
	segment segment
	// A short key and two cells are kept here, which spares a hit two cache misses.
	shortKey [19]byte
	cells    [2]*cell
	Stamp    Stamp
	// KeepUntil is the time after which the entry is of no use.
	KeepUntil time.Duration
	// Owner is the typed value, a read.cached, that embeds this entry.
	Owner any
}

// ownKey copies the key, which may be part of a large buffer of the caller's.
func (e *Entry) ownKey() {
	if n := copy(e.shortKey[:], e.Key); n == len(e.Key) {
		e.Key = unsafe.String(&e.shortKey[0], n)
	} else {
		e.Key = strings.Clone(e.Key)
	}
}

// A Cache is safe for concurrent use, also during and after Close.
type Cache struct {
	seed   maphash.Seed
	start  time.Time
	policy *policy // nil when no entries are kept
	// hitLimit is the hits of an entry for which a further hit need not be noted.
	hitLimit  atomic.Uint32
	clearedAt atomic.Uint64
	beat      atomic.Int64

	shards [shardCount]shard

	clock    atomic.Uint64
	prefixes prefixHistory
	loads    runningLoads
	// buffered has a bit for each shard with accesses that Ristretto has yet to hear of.
	buffered atomic.Uint64
	items    atomic.Int64
	bytes    atomic.Int64
	sweeper  sweeper
	// changing is held, for reading, by each call of AsOneChange.
	changing sync.RWMutex
}

// A shard holds the entries, tag cells and recent invalidations of the names that hash to it.
type shard struct {
	index index
	_     [64]byte // keeps the locks off the cache line that hits read

	mu       sync.Mutex
	cells    map[string]*cell
	history  history[uint64] // of hashes
	buffered hitBuffer
}

// New starts a Cache.
func New(cfg Config) (*Cache, error) {
	c := &Cache{seed: maphash.MakeSeed(), start: time.Now()}
	if cfg.MaxBytes == 0 && cfg.MaxItems == 0 {
		return c, nil
	}
	c.hitLimit.Store(hitFlags)
	var err error
	if c.policy, err = newPolicy(cfg, c.evict); err != nil {
		return nil, err
	}
	c.startSweeper()
	return c, nil
}

// Find returns the entry for the key prefix+rest, or nil. It may have expired or been invalidated.
func (c *Cache) Find(prefix, rest string) *Entry {
	hash := c.hash(prefix, rest)
	s := c.shard(hash)
	if e := s.index.find(hash, prefix, rest); e != nil {
		return e
	}
	return s.confirmMiss(hash, prefix, rest)
}

// hash hashes prefix+rest without allocating.
func (c *Cache) hash(prefix, rest string) uint64 {
	if prefix == "" {
		return maphash.String(c.seed, rest)
	}
	return c.hashOfTwo(prefix, rest)
}

func (c *Cache) hashOfTwo(prefix, rest string) uint64 {
	var room [64]byte
	if len(prefix)+len(rest) <= len(room) {
		return maphash.Bytes(c.seed, append(append(room[:0], prefix...), rest...))
	}
	var h maphash.Hash
	h.SetSeed(c.seed)
	h.WriteString(prefix)
	h.WriteString(rest)
	return h.Sum64()
}

// Put keeps e, whose owner takes size bytes, unless it was superseded after its stamp.
func (c *Cache) Put(e *Entry, size int64) {
	c.put(e, size, e.Stamp, func(s *shard, old *Entry) bool {
		if old != nil && old.Stamp.Time > e.Stamp.Time && !c.invalidated(old) {
			return false
		}
		//guard:key-history drop operand 2 -> read.TestHeldReplyIsNotKept/Set
		//guard:prefix-history drop operand 3 -> read.TestHeldReplyIsNotKept/DeletePrefix
		return !c.invalidated(e) && !s.invalidatedSince(e.hash, e.Stamp) && !c.prefixes.since(e.Key, e.Stamp)
	})
}

// Write invalidates e's key and keeps e in one step, for a node whose L1 is its only tier.
// If blocks is not nil and accepts the present entry, Write does nothing and returns false.
func (c *Cache) Write(e *Entry, size int64, blocks func(*Entry) bool) bool {
	done := true
	e.segment = written
	e.Stamp = c.Stamp()
	c.put(e, size, e.Stamp, func(s *shard, old *Entry) bool {
		if blocks != nil && old != nil && !c.invalidated(old) && blocks(old) {
			done = false
			return false
		}
		e.Stamp.Clock = c.noteInvalidation(s, e.hash)
		return true
	})
	return done
}

// Replace puts e in the place of old, and gives it the same stamp, if old is still there and valid. It invalidates nothing.
func (c *Cache) Replace(old, e *Entry, size int64) (replaced bool) {
	e.segment = written
	//guard:touch-keeps-stamp replace with c.Stamp() -> TestTouchLeavesARefreshItsValue
	e.Stamp = old.Stamp
	// If old is still valid below, its tags have held until now.
	c.put(e, size, c.Stamp(), func(_ *shard, present *Entry) bool {
		replaced = present == old && !c.invalidated(old)
		return replaced
	})
	return replaced
}

// put links e if admit agrees. Its tags count as invalidated if they have been since tagsHeld.
func (c *Cache) put(e *Entry, size int64, tagsHeld Stamp, admit func(s *shard, old *Entry) bool) {
	if c.policy == nil {
		return
	}
	e.ownKey()
	e.hash = maphash.String(c.seed, e.Key)
	e.bytes = uint32(min(size+overhead(e), math.MaxUint32))
	c.attach(e, tagsHeld)
	s := c.shard(e.hash)
	s.mu.Lock()
	old := s.index.find(e.hash, "", e.Key)
	if c.policy.closed.Load() || !admit(s, old) {
		s.mu.Unlock()
		c.detach(e)
		return
	}
	fits := c.policy.canHold(e)
	if fits {
		s.index.put(e, old)
		c.count(old, e)
		c.policy.note(old, e)
	} else if old != nil {
		c.unlink(s, old)
		c.policy.note(old, nil)
	}
	s.mu.Unlock()

	if !fits {
		c.detach(e)
		c.policy.evictions.Add(1)
	}
	if old != nil {
		c.detach(old)
	}
	c.flushIfDue()
}

// Drop removes key's entry unless it is newer than stamp. Results that are on their way stay valid.
func (c *Cache) Drop(key string, stamp Stamp) {
	c.remove(key, func(_ *shard, _ uint64, e *Entry) bool {
		return e != nil && e.Stamp.Clock <= stamp.Clock && e.Stamp.Time <= stamp.Time
	})
}

// remove calls decide under the shard's lock, with key's entry or nil, and removes the entry if it says so.
func (c *Cache) remove(key string, decide func(s *shard, hash uint64, e *Entry) bool) {
	hash := maphash.String(c.seed, key)
	s := c.shard(hash)
	s.mu.Lock()
	e := s.index.find(hash, "", key)
	removed := decide(s, hash, e) && c.unlink(s, e)
	if removed {
		c.policy.note(e, nil)
	}
	s.mu.Unlock()
	if removed {
		c.detach(e)
		c.flushIfDue()
	}
}

// removeIf removes the entries of one shard that match, and returns how many it looked at.
func (c *Cache) removeIf(s *shard, match func(*Entry) bool) int {
	s.mu.Lock()
	seen := s.index.count
	var matches []*Entry
	for e := range s.index.all {
		if match(e) {
			matches = append(matches, e)
		}
	}
	for _, e := range matches {
		c.unlink(s, e)
		c.policy.note(e, nil)
	}
	s.mu.Unlock()
	for _, e := range matches {
		c.detach(e)
	}
	if len(matches) > 0 {
		c.flushIfDue()
	}
	return seen
}

// unlink takes e out of the index, and reports whether it was there. The caller holds s.mu, and detaches e afterwards.
func (c *Cache) unlink(s *shard, e *Entry) bool {
	found := s.index.remove(e)
	if found {
		c.items.Add(-1)
		c.bytes.Add(-int64(e.bytes))
	}
	return found
}

// count adds e to the totals in the place of old, which may be nil.
// It never counts both, which could make L1 look overfull, and evict a third.
func (c *Cache) count(old, e *Entry) {
	grown := int64(e.bytes)
	if old == nil {
		c.items.Add(1)
	} else {
		grown -= int64(old.bytes)
	}
	c.bytes.Add(grown)
}

func (c *Cache) shard(hash uint64) *shard { return &c.shards[hash%shardCount] }

// Stats is a snapshot of a Cache's counters.
type Stats struct {
	Evictions    uint64
	Items, Bytes int64
}

// Stats returns the current counts.
func (c *Cache) Stats() Stats {
	s := Stats{Items: c.items.Load(), Bytes: c.bytes.Load()}
	if c.policy != nil {
		s.Evictions = c.policy.evictions.Load()
	}
	return s
}

// Close drops every entry and stops the Cache's goroutines. Call it once.
func (c *Cache) Close() {
	if c.policy == nil {
		return
	}
	c.stopSweeper()
	c.policy.close()
	for i := range c.shards {
		c.removeIf(&c.shards[i], func(*Entry) bool { return true })
	}
}
