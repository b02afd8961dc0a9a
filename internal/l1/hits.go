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

// An entry's hits are two flags, and above them a count of the hits that were noted for Ristretto.
const (
	// recentHit is set by every hit, and cleared when the entry reaches the end of its queue.
	recentHit = 1 << iota
	anyHit
	oneHit

	hitFlags = recentHit | anyHit
)

func (e *Entry) wasRead() bool { return e.hits.Load()&anyHit != 0 }

// takeRecentHit reports whether e was hit since the last call.
func (e *Entry) takeRecentHit() bool { return e.hits.And(^uint32(recentHit))&recentHit != 0 }

// Hit tells the policy of a hit on e. Only an entry's first few hits in each of Ristretto's periods are noted for it,
// so that most hits write nothing that is shared.
func (c *Cache) Hit(e *Entry) {
	if e.hits.Load() != c.hitLimit.Load() {
		c.noteHit(e)
	}
}

func (c *Cache) noteHit(e *Entry) {
	// The limit rises with each period, and an entry's count catches up with it. Both may wrap around.
	hits, limit := e.hits.Load(), c.hitLimit.Load()
	noted := hits | hitFlags
	if left := min(limit-noted, hitsPerPeriod*oneHit); left > 0 && c.bufferHit(e.hash) {
		noted = limit - left + oneHit
	}
	if noted != hits {
		e.hits.Store(noted)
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

// startCountingHits is called once L1 is full. Until then nothing would read the counts.
func (c *Cache) startCountingHits() {
	c.hitLimit.CompareAndSwap(hitFlags, hitFlags+hitsPerPeriod*oneHit)
}

// sendHits hands Ristretto the accesses noted since the last time, and protects the entries on probation
// that they hit. It reports whether they completed a batch. The caller holds the policy's mu.
func (c *Cache) sendHits() (completedBatch bool) {
	p := c.policy
	batches := p.hitsSent / p.hitsPerBatch
	for shards := c.buffered.Swap(0); shards != 0; shards &= shards - 1 {
		s := &c.shards[bits.TrailingZeros64(shards)]
		s.mu.Lock()
		hashes := s.buffered.hashes
		n := s.buffered.count.Swap(0)
		s.mu.Unlock()
		for _, hash := range hashes[:n] {
			if e, isOnProbation := p.cache.Get(hash); isOnProbation {
				p.protect(e)
			}
		}
		p.hitsSent += int64(n)
	}
	completedBatch = p.hitsSent/p.hitsPerBatch > batches
	if p.hitsSent >= p.period {
		p.hitsSent %= p.period
		c.hitLimit.Add(hitsPerPeriod * oneHit)
	}
	return completedBatch
}
