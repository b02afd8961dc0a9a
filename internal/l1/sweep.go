package l1

import (
	"maps"
	"slices"
	"time"
)

const (
	sweepInterval = time.Second
	sweepEntries  = 1 << 17 // looked at in one sweep, give or take a shard
	compactFrom   = 4096
)

// The sweeper frees expired and invalidated entries, and the tables that held them.
// Ristretto's own expiry would read the wall clock, and keep a bucket for every TTL.
type sweeper struct {
	stop, stopped chan struct{}
	nextShard     int
	peakItems     int64
}

func (c *Cache) startSweeper() {
	c.sweeper.stop, c.sweeper.stopped = make(chan struct{}), make(chan struct{})
	go func() {
		defer close(c.sweeper.stopped)
		ticker := time.NewTicker(sweepInterval)
		defer ticker.Stop()
		for {
			select {
			case <-ticker.C:
				c.sweep()
			case <-c.sweeper.stop:
				return
			}
		}
	}()
}

func (c *Cache) stopSweeper() {
	close(c.sweeper.stop)
	<-c.sweeper.stopped
}

func (c *Cache) sweep() {
	w := &c.sweeper
	w.peakItems = max(w.peakItems, c.items.Load())
	now := c.Now()
	for visited, seen := 0, 0; visited < shardCount && seen < sweepEntries; visited++ {
		seen += c.removeIf(&c.shards[w.nextShard], func(e *Entry) bool { return now >= e.KeepUntil || c.invalidated(e) })
		w.nextShard = (w.nextShard + 1) % shardCount
	}
	c.flush()
	c.trimHistories()
	if items := c.items.Load(); w.peakItems >= compactFrom && items < w.peakItems/8 {
		w.peakItems = items
		c.compact()
	}
}

// compact rebuilds the maps, which Go never shrinks.
func (c *Cache) compact() {
	c.policy.mu.Lock()
	defer c.policy.mu.Unlock()
	c.policy.reset()
	for i := range c.shards {
		s := &c.shards[i]
		s.mu.Lock()
		s.cells = maps.Collect(maps.All(s.cells))
		survivors := slices.Collect(s.index.all)
		s.mu.Unlock()
		for _, e := range survivors {
			if e.segment.isProbation() {
				c.offer(e)
			}
		}
	}
	c.policy.cache.Wait()
}
