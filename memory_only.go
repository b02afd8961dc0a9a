package gorge

import (
	"context"
	"errors"
	"time"
)

var errMemoryOnly = errors.New("gorge: Add, Take and Update need a value that all nodes share, and under WithMemoryOnly each has its own")

// memoryOnly is the storage of a view whose values stay in L1, though its node may have peers.
type memoryOnly[T any] struct{ inMemory[T] }

// set keeps the values only once the peers have been told, since telling them evicts the keys here too.
func (c memoryOnly[T]) set(ctx context.Context, keys []string, valueOf func(string) T, ttl time.Duration, tags []string) error {
	var err error
	if c.opts.hasRedis {
		err = c.writer.Set(ctx, c.observer(OpSet), nil, c.wholeKeys(keys), nil)
	}
	return errors.Join(err, c.inMemory.set(ctx, keys, valueOf, ttl, tags))
}

func (memoryOnly[T]) add(context.Context, string, T, time.Duration, []string) (bool, error) {
	return false, errMemoryOnly
}

func (memoryOnly[T]) take(context.Context, string) (value T, _ error) { return value, errMemoryOnly }

func (memoryOnly[T]) update(context.Context, string, func(T) (T, error)) (value T, _ error) {
	return value, errMemoryOnly
}
