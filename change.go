package gorge

import (
	"context"
	"errors"

	"github.com/gorgecache/gorge/internal/format"
	"github.com/gorgecache/gorge/internal/l2"
	"github.com/gorgecache/gorge/invalidation"
)

var errNilUpdate = errors.New("gorge: Update's function is nil")

// Take removes key's live value and returns it. Of concurrent callers on all nodes one gets it, and
// the others [ErrMiss], which suits one-time tokens. An entry that is absent, expired or of another type is a miss, and is left alone.
//
// It is a write, also under [WithCacheDeleteDisabled] and [WithCacheReadDisabled], and always asks Redis.
// With [ErrUnavailable] the caller gets no value. If Take had not read one yet, nothing has changed. If it had,
// that value is removed once Redis answers, so it may go to nobody. It goes to two callers only if Redis
// loses an acknowledged Take, and the second comes before the repair: see [WithWriteReplicas].
func (c *Cache[T]) Take(ctx context.Context, key string) (T, error) {
	if err := c.checkExisting("key", key); err != nil {
		var zero T
		return zero, err
	}
	return c.storage.take(ctx, key)
}

// Update replaces key's live value by the one that fn makes of it, and returns that. The entry keeps its
// tags and its expiry. Update returns [ErrMiss] where [Cache.Take] would, so it cannot bring back what was removed.
// That invalidates nothing, not even a load under way, so after a change of the source follow it with Delete.
// If fn returns an error, or a value that cannot be encoded, Update returns that error and changes nothing.
//
// fn gets a copy of its own, and may call the cache. If another write of the entry comes
// between, fn's value is dropped and Update starts again, until ctx ends. So fn must be safe to repeat.
//
// It is a write, and always asks Redis. If Redis does not answer the read, it returns [ErrUnavailable] and changes nothing. If it does not confirm
// the change, the error is the same: the key then holds fn's value, applied once, or else the old value is removed when Redis answers.
// In a loader that runs under [Bypass], Update removes the old value and stores nothing, as [Cache.Set] does.
func (c *Cache[T]) Update(ctx context.Context, key string, fn func(T) (T, error)) (T, error) {
	var zero T
	if err := c.checkExisting("key", key); err != nil {
		return zero, err
	}
	if fn == nil {
		return zero, errNilUpdate
	}
	return c.storage.update(ctx, key, fn)
}

func (c inRedis[T]) take(ctx context.Context, key string) (value T, err error) {
	err = c.writer.Take(ctx, c.observer(OpTake), c.wholeKey(key), func(found *l2.Lookup) (err error) {
		value, err = c.reads.Decode(found)
		return err
	})
	return onlyIfDone(value, err)
}

func (c inRedis[T]) update(ctx context.Context, key string, fn func(T) (T, error)) (value T, err error) {
	err = c.writer.Update(ctx, c.observer(OpUpdate), c.wholeKey(key), func(found *l2.Lookup) (*format.Value, error) {
		old, err := c.reads.Decode(found)
		if err != nil {
			return nil, err
		}
		value, err = fn(old)
		if err != nil || mayBeUncommitted(ctx) {
			return nil, err
		}
		encoded, err := c.coder.Encode(value)
		if err != nil {
			return nil, err
		}
		next := c.coder.Pack(encoded)
		return &next, nil
	})
	return onlyIfDone(value, err)
}

// onlyIfDone keeps back the value of a call that failed, which may have gone to another caller.
func onlyIfDone[T any](value T, err error) (T, error) {
	if err != nil {
		var zero T
		return zero, err
	}
	return value, nil
}

func (c inMemory[T]) take(_ context.Context, key string) (T, error) {
	value, err := c.reads.TakeFromL1(c.wholeKey(key))
	if err == nil {
		c.writer.Notify(invalidation.Keys(c.wholeKey(key)))
	}
	return value, err
}

func (c inMemory[T]) update(ctx context.Context, key string, fn func(T) (T, error)) (T, error) {
	value, err := c.reads.UpdateInL1(ctx, c.wholeKey(key), fn, !mayBeUncommitted(ctx))
	if err == nil {
		c.writer.Notify(invalidation.Keys(c.wholeKey(key)))
	}
	return value, err
}
