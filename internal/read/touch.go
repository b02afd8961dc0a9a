package read

import (
	"context"
	"time"

	"github.com/gorgecache/gorge/internal/errs"
	"github.com/gorgecache/gorge/internal/stats"
	"github.com/gorgecache/gorge/internal/ttl"
)

// TouchInRedis makes key's live entry last for at least life from now, or returns ErrMiss.
// It makes no copy in L1 last longer. When one expires, the next read finds the entry in Redis.
func (v *View[T]) TouchInRedis(ctx context.Context, key string, life time.Duration) (err error) {
	n := v.node
	key = v.wholeKey(key)
	ctx, finish := n.Observers.Touch.Begin(ctx, key, 1)
	defer func() { finish(stats.Served{}, err) }()

	trust := n.Trust()
	found := n.Store.Peek(ctx, key)
	switch {
	case found.Err != nil:
		return errs.Unavailable(found.Err, n.isClosed())
	case !found.HasLiveValue() || !v.hasOurShape(found) || !trust.Believes(key, found.Value.Tags.Names):
		return errs.ErrMiss
	}
	isLive, err := n.Store.Touch(ctx, found, life, v.settings.StaleIfError)
	switch {
	case err != nil:
		return errs.Unavailable(err, n.isClosed())
	case !isLive:
		return errs.ErrMiss
	}
	// This node's copy is to tell the new age and end.
	if old := v.findInL1("", key); old != nil && !old.absent && !old.isBuiltFromStale && v.isLive(old, trust.Stamp.Time) {
		item := v.touched(old, trust.Stamp.Time, life)
		n.Memory.Replace(&old.Entry, &item.Entry, v.sizeOf(item))
	}
	return nil
}

// TouchInL1 makes a live value last for at least life from now, or returns ErrMiss. It takes a whole key.
func (v *View[T]) TouchInL1(key string, life time.Duration) error {
	memory := v.node.Memory
	for {
		now := memory.Moment()
		old := v.findInL1("", key)
		if old == nil || old.absent || old.isBuiltFromStale || !v.isLive(old, now.Time) || !v.node.mayServe(&old.Entry, now, v.settings.MaxStaleness) {
			return errs.ErrMiss
		}
		item := v.touched(old, now.Time, life)
		item.cachedAt = now.Time
		item.freshUntil = max(old.freshUntil, min(item.expires, now.Time+v.settings.L1TTL))
		item.KeepUntil = max(old.KeepUntil, item.freshUntil+v.settings.StaleIfError)
		if memory.Replace(&old.Entry, &item.Entry, v.sizeOf(item)) {
			return nil
		}
	}
}

// touched returns a copy of old that expires no sooner than life from now, and has the same life in L1.
func (v *View[T]) touched(old *cached[T], now, life time.Duration) *cached[T] {
	item := v.copyOf(old)
	item.since = now
	item.expires = max(old.expires, ttl.End(now, life))
	return item
}
