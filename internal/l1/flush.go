package l1

import (
	"runtime"

	"github.com/gorgecache/gorge/internal/random"
)

// Ristretto hears of changes in batches, because each call to it wakes a goroutine.
const batchSize = 128

func (c *Cache) overfull() bool {
	return c.items.Load() > c.policy.maxItems || c.bytes.Load() > c.policy.maxBytes
}

// flushIfDue flushes once there is much to tell, or L1 is over its bounds.
func (c *Cache) flushIfDue() {
	p := c.policy
	if p.changes.Load() >= batchSize || p.pinned.Load() > p.maxBytes/64 || c.overfull() {
		c.flush()
	}
}

// flush tells Ristretto what has happened, and brings L1 within its bounds.
func (c *Cache) flush() {
	p := c.policy
	p.mu.Lock()
	completedBatch := false
	if !p.closed.Load() {
		completedBatch = c.sendHits()
		p.sendRemovals()
		c.evictToBounds()
	}
	p.mu.Unlock()
	if completedBatch {
		// Ristretto drops hits once its goroutine is three batches behind, and a run of misses would keep that from running.
		runtime.Gosched()
	}
}

// evictToBounds ends, since whoever else adds to an overfull L1 then waits for the policy's mu, which the caller holds.
func (c *Cache) evictToBounds() {
	for c.overfull() {
		evictions := c.policy.evictions.Load()
		c.makeRoom()
		if c.policy.evictions.Load() == evictions && c.overfull() && !c.evictAny() {
			return
		}
	}
}

// makeRoom carries out one plan. The caller holds the policy's mu.
func (c *Cache) makeRoom() {
	p := c.policy
	c.startCountingHits()
	p.queueMu.Lock()
	plan := p.segments.makeRoom(c.items.Load())
	p.queueMu.Unlock()

	for _, e := range plan.drops {
		c.evict(e, false)
	}
	if len(plan.offers) == 0 {
		return
	}
	// An offer would be refused while Ristretto holds an earlier entry of its key.
	p.sendRemovals()
	p.cache.UpdateMaxCost(plan.probationRoom)
	for _, e := range plan.offers {
		if e.segment == offered {
			// The read that loaded it counts only from the next flush on, so it does not win a tie. In a loop over
			// more keys than fit, it would push out a key that is needed sooner.
			c.bufferHit(e.hash)
		}
		c.offer(e)
	}
	p.cache.Wait()
}

// offer asks Ristretto to keep e. The caller holds the policy's mu, and waits for Ristretto before it lets go.
func (c *Cache) offer(e *Entry) {
	p := c.policy
	p.pace()
	if !p.cache.Set(e.hash, e, p.segments.cost(e)) {
		c.evict(e, false)
	}
}

// evict removes an entry that was dropped, or that Ristretto has refused or given up, if it is still there.
func (c *Cache) evict(e *Entry, wasAdmitted bool) {
	c.evictWith(e, func() { c.policy.noteEviction(e, wasAdmitted) })
}

// evictWith removes e if it is still there, and then calls note under the shard's lock.
func (c *Cache) evictWith(e *Entry, note func()) {
	s := c.shard(e.hash)
	s.mu.Lock()
	found := c.unlink(s, e)
	if found {
		note()
	}
	s.mu.Unlock()
	if found {
		c.detach(e)
		c.policy.evictions.Add(1)
	}
}

// evictAny evicts an entry without asking Ristretto, which makes room only for what it admits itself. That is needed
// while written entries take room from it, for an entry that is larger than its queue, and after a plan that ran out of steps.
func (c *Cache) evictAny() bool {
	e := c.anyOnProbation()
	if e == nil {
		e = c.policy.oldestQueued()
	}
	if e == nil {
		return false
	}
	c.evictWith(e, func() { c.policy.note(e, nil) })
	return true
}

func (c *Cache) anyOnProbation() *Entry {
	if !c.policy.hasProbation() {
		return nil
	}
	first := random.Below(shardCount)
	for i := range shardCount {
		s := &c.shards[(first+i)%shardCount]
		s.mu.Lock()
		e := s.index.pick(func(e *Entry) bool { return e.segment.isProbation() })
		s.mu.Unlock()
		if e != nil {
			return e
		}
	}
	return nil
}
