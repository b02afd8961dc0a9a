package gorge

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/gorgecache/gorge/internal/l2"
	"github.com/gorgecache/gorge/internal/random"
	"github.com/gorgecache/gorge/internal/read"
	"github.com/gorgecache/gorge/invalidation"
)

// Set stores value for ttl under tags, and evicts the old value from every
// node's L1. A ttl of zero or less means the default TTL. So does time.Until
// of a time that has passed: check for that, or the expired value is cached. It is logged once.
//
// A Set that cannot store its value (too large, a codec error, a full server)
// returns the error, and still invalidates the old one. Otherwise it fails as
// [Node.Delete] does; what is replayed is a deletion, never the value.
func (c *Cache[T]) Set(ctx context.Context, key string, value T, ttl time.Duration, tags ...string) error {
	return c.set(ctx, []string{key}, func(string) T { return value }, ttl, tags)
}

// SetMany is [Cache.Set] for many keys, in a number of round trips that does not
// grow with each key. It is not atomic: after an error some values may have been
// stored, and the other keys are invalidated.
func (c *Cache[T]) SetMany(ctx context.Context, values map[string]T, ttl time.Duration, tags ...string) error {
	return c.set(ctx, random.Keys(values), func(key string) T { return values[key] }, ttl, tags)
}

func (c *Cache[T]) set(ctx context.Context, keys []string, valueOf func(string) T, ttl time.Duration, tags []string) error {
	if err := c.checkKeys(keys, tags); err != nil || len(keys) == 0 {
		return err
	}
	ttl = c.lifetime(ttl)
	tags = read.OwnTags(tags)
	if c.store == nil {
		return c.setInL1(keys, valueOf, ttl, tags)
	}

	items := make([]l2.Item, 0, len(keys))
	var rejected []string
	var rejection error
	for _, key := range keys {
		encoded, err := c.coder.Encode(valueOf(key))
		if err != nil {
			rejected = append(rejected, c.Key(key))
			rejection = cmp.Or(rejection, err)
			continue
		}
		items = append(items, c.reads.Item(c.Key(key), encoded, c.cfg.jittered(ttl)))
	}
	observe := c.writeObserver(OpSet, invalidation.Keys(c.wholeKeys(keys)...))
	err := c.writer.Set(ctx, observe, items, rejected, tags)
	if rejection == nil {
		return err
	}
	return errors.Join(rejection, err)
}

func (c *Cache[T]) setInL1(keys []string, valueOf func(string) T, ttl time.Duration, tags []string) (rejection error) {
	c.memory.Together(func() {
		for _, key := range keys {
			err := c.reads.SetInL1(c.Key(key), valueOf(key), c.cfg.jittered(ttl), tags)
			rejection = cmp.Or(rejection, err)
		}
	})
	c.writer.Notify(invalidation.Keys(c.wholeKeys(keys)...))
	return rejection
}
