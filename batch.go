package gorge

import (
	"context"
	"errors"
	"time"
)

// FetchMany is [Cache.Fetch] for many keys, in a number of round trips that does
// not grow with each key. The map that it returns leaves out absent keys.
//
// load is given the keys that are missing and that nobody else is loading. A
// key that it leaves out is cached as absent; [AddTags] and [SetTTL] apply to
// all of its keys. It runs again only for keys that another caller was loading and failed to deliver.
func (c *Cache[T]) FetchMany(ctx context.Context, keys []string, ttl time.Duration, load func(ctx context.Context, missing []string) (map[string]T, error), tags ...string) (map[string]T, error) {
	if err := c.check("key", keys, tags); err != nil {
		return nil, err
	}
	if load == nil {
		return nil, errNilLoader
	}
	outer := enclosingLoad(ctx)
	values := make(map[string]T, len(keys))
	var due []*record[T]
	deliver := func(key string, got *outcome[T], now time.Duration) (err error) {
		if c.cfg.refresh && c.wantsRefresh(got, now) {
			due = append(due, got.record)
		}
		if got.record == nil {
			return got.err
		}
		if !got.record.absent {
			values[key], err = c.valueOf(got.record)
		}
		return err
	}

	var seats []seat[T]
	var failure error
	seen := make(map[string]struct{}, len(keys))
	for _, key := range keys {
		if _, repeated := seen[key]; repeated {
			continue
		}
		seen[key] = struct{}{}
		if r, now := c.hit(key, outer); r != nil {
			failure = errors.Join(failure, deliver(key, &outcome[T]{record: r, source: SourceL1}, now))
		} else {
			seats = append(seats, seat[T]{key: key})
		}
	}
	if len(seats) > 0 {
		ctx, finish := c.observe(ctx, OpFetchMany, "", len(seats))
		c.newRead(ctx, ttl, tags, loader[T]{many: load}).resolve(ctx, seats, outer)
		stale := false
		for i := 0; i < len(seats) && failure == nil; i++ {
			s := &seats[i]
			failure, stale = deliver(s.key, &s.outcome, s.arrival.Time), stale || s.outcome.stale
		}
		finish(Outcome{Err: failure, Stale: stale})
	}
	if len(due) > 0 {
		c.newRead(ctx, ttl, tags, loader[T]{many: load}).refresh(due...)
	}
	if failure != nil {
		return nil, failure
	}
	return values, nil
}
