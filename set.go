package gorge

import (
	"cmp"
	"context"
	"errors"
	"iter"
	"time"

	"github.com/gorgecache/gorge/internal/l2"
	"github.com/gorgecache/gorge/internal/loading"
	"github.com/gorgecache/gorge/internal/random"
	"github.com/gorgecache/gorge/internal/read"
	"github.com/gorgecache/gorge/internal/values"
	"github.com/gorgecache/gorge/invalidation"
)

// Set stores value for ttl under tags, and evicts the old value from every
// node's L1. A ttl of zero or less means the default TTL. So does time.Until
// of a time that has passed: check for that, or the expired value is cached. It is logged once.
//
// A Set that cannot store its value (too large, a codec error, a full server)
// returns the error, and still invalidates the old one. Otherwise it fails as
// [Node.Delete] does; what is replayed is a deletion, never the value.
//
// When ctx ends, or if it has ended, Set still gives Redis a quarter of a second, so a client that
// hangs up does not lose its value. In a loader that runs under [Bypass], Set only invalidates.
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
	if mayBeUncommitted(ctx) {
		return c.writer.Invalidate(ctx, c.observer(OpSet), invalidation.Keys(c.wholeKeys(keys)...))
	}
	return c.storage.set(ctx, keys, valueOf, c.lifetime(ttl), read.OwnTags(tags))
}

// mayBeUncommitted reports whether ctx is that of a loader that runs under [Bypass], and so may have read inside a transaction.
func mayBeUncommitted(ctx context.Context) bool { return loading.ScopeOf(ctx).InBypassedLoader }

// Add stores value unless Redis holds a live value for key, of any type. Of
// concurrent callers on all nodes exactly one gets true, which suits idempotency
// keys. An expired, invalidated or absent entry is not a live value; nor is one
// that Redis has evicted, or lost in a failover.
//
// While Redis is unreachable Add returns false and [ErrUnavailable]. After that
// error the value may or may not have been stored.
func (c *Cache[T]) Add(ctx context.Context, key string, value T, ttl time.Duration, tags ...string) (added bool, err error) {
	if err := c.checkKeys([]string{key}, tags); err != nil {
		return false, err
	}
	if mayBeUncommitted(ctx) {
		// To store nothing would let a second caller win, and to invalidate would remove a rival's value.
		c.bypassedAddWarning.Warn(c.opts.logger, "gorge: Add was called in a loader that runs under Bypass, and other nodes can read its value "+
			"before the transaction commits; call Add outside the loader, or use Set, which only invalidates there")
	}
	return c.storage.add(ctx, key, value, c.lifetime(ttl), read.OwnTags(tags))
}

// A storage is where a view puts values: in Redis, or without that in L1. Its keys have no prefix yet.
type storage[T any] interface {
	set(ctx context.Context, keys []string, valueOf func(string) T, ttl time.Duration, tags []string) error
	add(ctx context.Context, key string, value T, ttl time.Duration, tags []string) (bool, error)
	touch(ctx context.Context, key string, ttl time.Duration) error
	take(ctx context.Context, key string) (T, error)
	update(ctx context.Context, key string, fn func(T) (T, error)) (T, error)
	keys(ctx context.Context) iter.Seq2[string, error]
}

type inRedis[T any] struct {
	*Cache[T]
	coder *values.Coder[T]
}

func (c inRedis[T]) set(ctx context.Context, keys []string, valueOf func(string) T, ttl time.Duration, tags []string) error {
	items := make([]l2.Item, 0, len(keys))
	var rejected []string
	var rejection error
	for _, key := range keys {
		encoded, err := c.coder.Encode(valueOf(key))
		if err != nil {
			rejected = append(rejected, c.wholeKey(key))
			rejection = cmp.Or(rejection, err)
			continue
		}
		items = append(items, c.reads.Item(c.wholeKey(key), encoded, c.cfg.jittered(ttl)))
	}
	err := c.writer.Set(ctx, c.observer(OpSet), items, rejected, tags)
	if rejection == nil {
		return err
	}
	return errors.Join(rejection, err)
}

func (c inRedis[T]) add(ctx context.Context, key string, value T, ttl time.Duration, tags []string) (bool, error) {
	encoded, err := c.coder.Encode(value)
	if err != nil {
		return false, err
	}
	return c.writer.Add(ctx, c.observer(OpAdd), c.reads.Item(c.wholeKey(key), encoded, ttl), tags)
}

func (c inRedis[T]) touch(ctx context.Context, key string, ttl time.Duration) error {
	return c.reads.TouchInRedis(ctx, key, ttl)
}

type inMemory[T any] struct{ *Cache[T] }

func (c inMemory[T]) set(_ context.Context, keys []string, valueOf func(string) T, ttl time.Duration, tags []string) (rejection error) {
	c.memory.AsOneChange(func() {
		for _, key := range keys {
			err := c.reads.SetInL1(c.wholeKey(key), valueOf(key), c.cfg.jittered(ttl), tags)
			rejection = cmp.Or(rejection, err)
		}
	})
	c.writer.Notify(invalidation.Keys(c.wholeKeys(keys)...))
	return rejection
}

func (c inMemory[T]) add(_ context.Context, key string, value T, ttl time.Duration, tags []string) (bool, error) {
	added, err := c.reads.AddToL1(c.wholeKey(key), value, ttl, tags)
	if added {
		c.writer.Notify(invalidation.Keys(c.wholeKey(key)))
	}
	return added, err
}

func (c inMemory[T]) touch(_ context.Context, key string, ttl time.Duration) error {
	return c.reads.TouchInL1(c.wholeKey(key), ttl)
}
