package coord

import (
	"context"
	"sync"
	"time"

	"github.com/gorgecache/gorge/internal/tasks"
)

// A lock is handed to the waiter who is next, but a waiter on a node of an older release cannot be: it takes only a lock that is free.
// This file gives it a chance.

const (
	// headStart is how long a node leaves a lock alone after it has freed it for such a waiter.
	headStart = 100 * time.Millisecond
	// maxHeadStarts bounds the locks that a node leaves alone at one time.
	maxHeadStarts = 10_000
	// Such a waiter goes unseen if another has marked the lock first. So of the locks
	// that a node has had to wait for, one in openEvery is freed for whoever asks first.
	openEvery = 8
)

// headStarts holds the locks that this node is leaving alone.
type headStarts struct {
	began time.Time

	mu    sync.Mutex
	locks *table[struct{}]
}

func newHeadStarts() *headStarts {
	return &headStarts{began: time.Now(), locks: newTable[struct{}](maxHeadStarts)}
}

func (h *headStarts) give(name string) {
	h.mu.Lock()
	defer h.mu.Unlock()
	now := time.Since(h.began)
	h.locks.open(key{name: name}, now, now+headStart)
}

// await returns when this node may ask for the lock, or ctx has ended.
func (h *headStarts) await(ctx context.Context, name string) {
	h.mu.Lock()
	now := time.Since(h.began)
	lock := h.locks.live(key{name: name}, now)
	h.mu.Unlock()
	if lock != nil {
		tasks.Sleep(ctx, lock.ends-now, nil)
	}
}
