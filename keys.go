package gorge

import (
	"context"
	"iter"
)

// Keys yields the view's keys that have a live value of its type, without its prefix, each once.
// A key that is written meanwhile may or may not be among them. The loop may call the cache.
//
// Before the first key it scans the whole database of every master, and it holds the names
// that have the view's prefix in memory. So keep it off a frequent path. An error ends the sequence:
// [ErrUnavailable] if Redis does not answer, or if a Cluster slot is moving, since the scan could then miss a key.
func (c *Cache[T]) Keys(ctx context.Context) iter.Seq2[string, error] {
	return func(yield func(string, error) bool) {
		if c.closed.Load() {
			yield("", ErrClosed)
			return
		}
		c.storage.keys(ctx)(yield)
	}
}

func (c inRedis[T]) keys(ctx context.Context) iter.Seq2[string, error] {
	stored, err := c.writer.List(ctx, c.cfg.KeyPrefix)
	if err != nil {
		return func(yield func(string, error) bool) { yield("", err) }
	}
	return c.reads.LiveInRedis(ctx, stored)
}

func (c inMemory[T]) keys(context.Context) iter.Seq2[string, error] { return c.reads.KeysInL1() }
