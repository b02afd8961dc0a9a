package l1

import (
	"container/list"
	"sync"
	"sync/atomic"
)

// runningLoads holds the clocks of their stamps, so that the histories know how far back to reach.
type runningLoads struct {
	// afterOldest is one more than the first of clocks, or 0 if there is none.
	afterOldest atomic.Uint64

	mu     sync.Mutex
	clocks list.List // of uint64, in ascending order
}

// KeepHistory makes the Cache remember the invalidations after stamp, within a bound, until release is called.
// That may be called more than once.
func (c *Cache) KeepHistory(stamp Stamp) (release func()) {
	r := &c.loads
	r.mu.Lock()
	defer r.mu.Unlock()
	own := r.clocks.PushBack(stamp.Clock)
	for own.Prev() != nil && own.Prev().Value.(uint64) > stamp.Clock {
		r.clocks.MoveBefore(own, own.Prev())
	}
	r.noteOldest()
	return func() {
		r.mu.Lock()
		defer r.mu.Unlock()
		r.clocks.Remove(own)
		r.noteOldest()
	}
}

func (r *runningLoads) noteOldest() {
	var afterOldest uint64
	if first := r.clocks.Front(); first != nil {
		afterOldest = first.Value.(uint64) + 1
	}
	r.afterOldest.Store(afterOldest)
}

// oldestClock wraps around to the highest clock if no load is running.
func (r *runningLoads) oldestClock() uint64 { return r.afterOldest.Load() - 1 }
