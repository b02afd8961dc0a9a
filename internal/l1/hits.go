package l1

import (
	"math/bits"
	"sync/atomic"
)

const (
	bufferedPerShard = 64
	hitsPerPeriod    = 7
	maxBuffered      = shardCount * bufferedPerShard
)

// A hitBuffer holds a shard's accesses since the last flush, which takes them to Ristretto. So a hit never calls it.
type hitBuffer struct {
	hashes [bufferedPerShard]uint64
	count  atomic.Uint32
}

// Hit tells the policy of a hit on e. Only an entry's first few hits in each of Ristretto's periods are noted for it,
// so that most hits write nothing that is shared.
func (c *Cache) Hit(e *Entry) {
	// The limit rises with each period, and an entry's count catches up with it. Both may wrap around.
	limit := c.hitLimit.Load()
	left := min(limit-e.hits.Load(), hitsPerPeriod)
	if left > 0 && c.bufferHit(e.hash) {
		e.hits.Store(limit - left + 1)
	}
}

// bufferHit never waits. It reports false if the shard is busy, or has no room.
func (c *Cache) bufferHit(hash uint64) bool {
	s := c.shard(hash)
	t := &s.buffered
	if t.count.Load() == bufferedPerShard || !s.mu.TryLock() {
		return false
	}
	defer s.mu.Unlock()
	n := t.count.Load()
	if n == bufferedPerShard {
		return false
	}
	t.hashes[n] = hash
	t.count.Store(n + 1)
	if n == 0 {
		c.buffered.Or(1 << (hash % shardCount))
	}
	return true
}

// startCountingHits is called once Ristretto holds entries. Until then nothing would read the counts.
func (c *Cache) startCountingHits() { c.hitLimit.CompareAndSwap(0, hitsPerPeriod) }

// sendHits hands Ristretto the accesses noted since the last time. The caller holds the policy's mu.
func (c *Cache) sendHits() {
	p := c.policy
	for shards := c.buffered.Swap(0); shards != 0; shards &= shards - 1 {
		s := &c.shards[bits.TrailingZeros64(shards)]
		s.mu.Lock()
		hashes := s.buffered.hashes
		n := s.buffered.count.Swap(0)
		s.mu.Unlock()
		for _, hash := range hashes[:n] {
			p.cache.Get(hash)
		}
		p.hitsSent += int64(n)
	}
	if p.hitsSent >= p.period {
		p.hitsSent %= p.period
		c.hitLimit.Add(hitsPerPeriod)
	}
}

// speedUpAging is called for each entry that has to compete for room. Ristretto would otherwise defend keys for long
// after they have gone out of use. It reads no key in particular, so often that the counts are halved by the time
// that about as many entries have competed as L1 holds.
func (c *Cache) speedUpAging() {
	const mostHits = 16
	p := c.policy
	n := min(p.period/max(c.items.Load(), 1)+2, mostHits)
	for range n {
		p.cache.Get(0)
	}
	p.hitsSent += n
}
