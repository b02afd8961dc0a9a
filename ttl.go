package gorge

import (
	"context"
	"math"
	"time"

	"github.com/gorgecache/gorge/internal/loading"
	"github.com/gorgecache/gorge/internal/ttl"
)

// NoExpiration is the TTL of an entry, counter or lock that stays until it is removed.
const NoExpiration time.Duration = math.MaxInt64

// SetTTL replaces the TTL of the entry that is being loaded. Call it in a loader,
// with the loader's context. With zero or less the value is returned but not cached.
// Outside a loader it does nothing.
func SetTTL(ctx context.Context, ttl time.Duration) {
	loading.ScopeOf(ctx).Load.SetTTL(ttl)
}

// Touch makes key's entry, and its tags, last for at least ttl from now, unless it is replaced.
// It never shortens one. A ttl of zero or less means the default TTL.
//
// It returns [ErrMiss] unless the key has a live value of this view's type, and [ErrUnavailable]
// if Redis does not answer. It is not a write: it stops no load, and is never replayed or repaired.
// It does not download a large value, and so does not notice damage to one.
func (c *Cache[T]) Touch(ctx context.Context, key string, ttl time.Duration) error {
	if err := c.checkExisting("key", key); err != nil {
		return err
	}
	return c.storage.touch(ctx, key, c.lifetime(ttl))
}

// lifetime turns the ttl argument for an entry into a TTL.
func (c *Cache[T]) lifetime(d time.Duration) time.Duration {
	if d < 0 {
		c.negativeTTLWarning.Warn(c.opts.logger, "gorge: a negative ttl means the default TTL, so a value that has already expired is cached; "+
			"check the result of time.Until before passing it", "default", c.cfg.defaultTTL)
	}
	c.opts.units.CheckArgument("the ttl of an entry", d)
	return c.cfg.lifetime(d)
}

// lifetime turns a caller's ttl argument into a TTL.
func (s *viewSettings) lifetime(d time.Duration) time.Duration { return ttl.Or(d, s.defaultTTL) }

func (s *viewSettings) jittered(d time.Duration) time.Duration { return ttl.Jittered(d, s.Jitter) }

func finite(d time.Duration) time.Duration { return ttl.Finite(d) }
