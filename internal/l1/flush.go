package l1

import "github.com/gorgecache/gorge/internal/random"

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
	defer p.mu.Unlock()
	if p.closed.Load() {
		return
	}
	c.sendHits()
	if !c.overfull() {
		c.sendChanges(false)
		return
	}
	// This ends, since whoever else adds to an overfull L1 then waits for mu.
	for c.overfull() {
		dequeued := c.sendChanges(true)
		p.cache.Wait()
		if dequeued == 0 && c.overfull() && !c.evictAny() {
			return
		}
	}
}

// sendChanges returns the number of entries that have left the queues. The caller holds the policy's mu.
func (c *Cache) sendChanges(overfull bool) int {
	p := c.policy
	removed, dequeued := p.takeChanges(c.freeRoom(), overfull)
	spare := p.cache.RemainingCost()
	for _, hash := range removed {
		p.pace()
		p.cache.Del(hash)
	}
	for _, e := range dequeued {
		c.startCountingHits()
		spare -= p.cost(e)
		if overfull && spare < 0 {
			c.compete(e)
		} else {
			c.offer(e)
		}
	}
	return len(dequeued)
}

func (c *Cache) freeRoom() int64 {
	p := c.policy
	free := p.maxItems - c.items.Load()
	if p.minCost > 0 {
		free = min(min(free, p.room)*p.minCost, p.room-c.bytes.Load())
	}
	// The caller doubles it.
	return min(max(free, 0), p.room, 1<<60)
}

// compete offers an entry for which Ristretto has no room. One that shows no sign of being read twice is dropped
// instead: Ristretto's counts collide, so it would take one such key in twenty for a popular one, and keep it for good.
func (c *Cache) compete(e *Entry) {
	p := c.policy
	if e.hits.Load() == 0 && !p.dropped.again(e.hash, c.items.Load()) {
		if c.evict(e) {
			p.evictions.Add(1)
		}
		return
	}
	c.offer(e)
	// The read that loaded it counts only from the next flush on, so it does not win a tie. In a loop over
	// more keys than fit, it would push out a key that is needed sooner.
	c.bufferHit(e.hash)
	c.speedUpAging()
}

// offer asks Ristretto to keep e. The caller holds the policy's mu.
func (c *Cache) offer(e *Entry) {
	p := c.policy
	p.pace()
	if !p.cache.Set(e.hash, e, p.cost(e)) {
		c.evict(e)
	}
}

// evictAny evicts an entry without asking Ristretto, which makes room only for what it admits itself.
// That is needed while written entries take room from it, and for an entry that is larger than its queue.
func (c *Cache) evictAny() bool {
	for _, victims := range []queue{offered, loaded, written} {
		first := random.Below(shardCount)
		for i := range shardCount {
			if c.evictOneOf(&c.shards[(first+i)%shardCount], victims) {
				return true
			}
		}
	}
	return false
}

func (c *Cache) evictOneOf(s *shard, victims queue) bool {
	s.mu.Lock()
	e := s.index.pick(func(e *Entry) bool { return e.queue == victims })
	if e != nil {
		c.unlink(s, e)
		c.policy.note(e, nil)
	}
	s.mu.Unlock()
	if e == nil {
		return false
	}
	c.detach(e)
	c.policy.evictions.Add(1)
	return true
}
