package l1

import (
	"hash/maphash"
	"strings"
	"time"
)

// A Stamp marks a moment on one node. It is taken before reading Redis or
// running a loader, and decides later whether the result may be used.
type Stamp struct {
	// Clock counts the invalidations that the node had seen.
	Clock uint64
	// Time is monotonic, and runs from the node's start.
	Time time.Duration
}

// Now returns the node's monotonic time.
func (c *Cache) Now() time.Duration { return time.Since(c.start) }

// Stamp marks the present.
func (c *Cache) Stamp() Stamp { return Stamp{Clock: c.clock.Load(), Time: c.Now()} }

// Oldest returns a stamp that is no later than either, by both clocks.
func (s Stamp) Oldest(other Stamp) Stamp {
	return Stamp{Clock: min(s.Clock, other.Clock), Time: min(s.Time, other.Time)}
}

// A Moment is one reading of a node's clocks.
type Moment struct {
	Stamp
	// Beat is the latest time given to NoteBeat. Clock counts every invalidation that was published before it.
	Beat time.Duration
}

// Moment reads the clocks. The beat is read first: it speaks only for what is looked at after it.
func (c *Cache) Moment() Moment {
	beat := c.Beat()
	return Moment{Beat: beat, Stamp: c.Stamp()}
}

// Invalidated reports whether something that covers e was invalidated between its stamp and at.
// It may also say so of an invalidation after at. For an entry in L1 it is otherwise exact.
func (c *Cache) Invalidated(e *Entry, at Moment) bool {
	switch {
	case e.Stamp.Clock >= at.Clock:
		return false
	case e.linked.Load():
		return c.invalidated(e)
	}
	return c.Superseded(e.Key, e.Tags, e.Stamp)
}

// Superseded reports whether key, a prefix of it, one of tags or the whole node
// was invalidated after stamp. Beyond the reach of the history it says yes.
func (c *Cache) Superseded(key string, tags []string, stamp Stamp) bool {
	if c.clock.Load() == stamp.Clock {
		return false
	}
	//guard:join-prefix drop operand 2 -> read.TestLateCallerDoesNotJoinASupersededLoad/DeletePrefix
	return c.since(maphash.String(c.seed, key), stamp) || c.prefixes.since(key, stamp) || c.TagsSuperseded(tags, stamp)
}

// TagsSuperseded is Superseded for tags and the whole node alone.
func (c *Cache) TagsSuperseded(tags []string, stamp Stamp) bool {
	for _, tag := range tags {
		if c.since(c.tagHash(tag), stamp) {
			return true
		}
	}
	//guard:join-epoch false -> read.TestLateCallerDoesNotJoinASupersededLoad/Clear
	return stamp.Clock < c.clearedAt.Load()
}

// NoteBeat says that every invalidation published before sent has been applied.
// Calls must not overlap.
func (c *Cache) NoteBeat(sent time.Duration) { c.beat.Store(int64(max(sent, c.Beat()))) }

// Beat returns the latest time given to NoteBeat.
func (c *Cache) Beat() time.Duration { return time.Duration(c.beat.Load()) }

// InvalidateKey supersedes every result for key that was stamped before now.
func (c *Cache) InvalidateKey(key string) {
	c.remove(key, func(s *shard, hash uint64, e *Entry) bool {
		c.noteInvalidation(s, hash)
		return e != nil
	})
}

// InvalidatePrefix does so for every key that starts with prefix. It visits all entries.
func (c *Cache) InvalidatePrefix(prefix string) {
	c.prefixes.add(prefix, &c.clock, c.loads.oldestClock())
	for i := range c.shards {
		c.removeIf(&c.shards[i], func(e *Entry) bool { return strings.HasPrefix(e.Key, prefix) })
	}
}

// InvalidateAll does so for everything, in constant time. The sweeper frees the entries.
func (c *Cache) InvalidateAll() {
	tick := c.clock.Add(1)
	for {
		if clearedAt := c.clearedAt.Load(); clearedAt >= tick || c.clearedAt.CompareAndSwap(clearedAt, tick) {
			return
		}
	}
}

// invalidated covers the two invalidations that leave an entry in the index: of a tag, and of everything.
func (c *Cache) invalidated(e *Entry) bool {
	//guard:epoch drop operand 2 -> read.TestHeldReplyIsNotKept/Clear
	return e.hasDeadTag() || e.Stamp.Clock < c.clearedAt.Load()
}

// noteInvalidation takes in an invalidation of the name with this hash. The caller holds s.mu.
func (c *Cache) noteInvalidation(s *shard, hash uint64) uint64 {
	tick := c.clock.Add(1)
	s.history.add(hash, tick, c.loads.oldestClock())
	return tick
}

func (c *Cache) since(hash uint64, stamp Stamp) bool {
	s := c.shard(hash)
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.invalidatedSince(hash, stamp)
}
