package l1

import "strings"

// This file is for a node whose L1 is its only tier.

// Swap invalidates old's key and keeps e in one step, if old is still there and valid.
func (c *Cache) Swap(old, e *Entry, size int64) (swapped bool) {
	e.segment = written
	e.Stamp = c.Stamp()
	c.put(e, size, e.Stamp, func(s *shard, present *Entry) bool {
		swapped = present == old && !c.invalidated(old)
		if swapped {
			e.Stamp.Clock = c.noteInvalidation(s, e.hash)
		}
		return swapped
	})
	return swapped
}

// Take invalidates old's key, if old is still there and valid.
func (c *Cache) Take(old *Entry) (taken bool) {
	c.remove(old.Key, func(s *shard, hash uint64, present *Entry) bool {
		taken = present == old && !c.invalidated(old)
		if taken {
			c.noteInvalidation(s, hash)
		}
		return taken
	})
	return taken
}

// Keys returns those that start with prefix, in no order. Their entries may have expired or been invalidated.
func (c *Cache) Keys(prefix string) (keys []string) {
	for i := range c.shards {
		s := &c.shards[i]
		s.mu.Lock()
		for e := range s.index.all {
			if strings.HasPrefix(e.Key, prefix) {
				keys = append(keys, strings.Clone(e.Key)) // a short key is part of its entry, and would keep that alive
			}
		}
		s.mu.Unlock()
	}
	return keys
}
