package read

import (
	"context"
	"time"

	"github.com/gorgecache/gorge/internal/errs"
	"github.com/gorgecache/gorge/internal/stats"
)

// TouchInRedis makes key's live entry last for at least life from now, or returns ErrMiss.
// It leaves the copies in L1 alone. When one expires, the next read finds the entry in Redis.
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
	case !found.HasLiveValue() || found.Value.Schema != v.coder.Schema() || !trust.Believes(key, found.Value.Tags.Names):
		return errs.ErrMiss
	}
	isLive, err := n.Store.Touch(ctx, found, life, v.settings.StaleIfError)
	if err == nil && !isLive {
		return errs.ErrMiss
	}
	return errs.Unavailable(err, n.isClosed())
}
