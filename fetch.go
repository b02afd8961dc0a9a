package gorge

import (
	"context"
	"time"

	"github.com/gorgecache/gorge/internal/loading"
	"github.com/gorgecache/gorge/internal/read"
)

// A Source says where a value came from.
type Source int

// The zero Source goes with an error.
const (
	SourceL1 Source = iota + 1
	SourceL2
	SourceLoader
)

// String returns "l1", "l2", "loader" or "none".
func (s Source) String() string {
	switch s {
	case SourceL1:
		return "l1"
	case SourceL2:
		return "l2"
	case SourceLoader:
		return "loader"
	}
	return "none"
}

// A Result is a value, and how it was come by.
type Result[T any] struct {
	Value  T
	Source Source
	// Stale is set for a value past its TTL, served because the loader failed or was slow.
	Stale bool
}

// An Entry is a [Result] with its times. Fields may be added.
type Entry[T any] struct {
	Value  T
	Source Source
	Stale  bool
	// Age runs from the load, Set or last Touch, on whichever node. It is 0 where the stored entry does not tell,
	// as one without a TTL does not. Remaining is the time until the entry expires: 0 for a value that is stale or was not
	// cached, and [NoExpiration] for one that never does. A copy in L1 does not learn of another node's Touch.
	Age, Remaining time.Duration
}

// Fetch returns key's value from L1, from Redis, or else from load, whose value
// it caches for ttl under tags. A ttl of zero or less means the default TTL.
//
// Callers that miss together, on any node, share one load. It runs on its own
// goroutine, under a context that has the first caller's values but not its
// cancellation; each caller leaves when its own context ends. If load returns
// [ErrNotFound] the key is cached as absent. Any other error is returned and not
// cached, and a panic is returned as an error.
//
// A load goes on after its callers have left, so that a slow value gets cached. Past 256 such
// loads the node cancels the newest. So load must not use memory that is reused once Fetch has returned.
//
// Fetch never fails because of Redis or the codec: it returns the loader's value.
// Callers share that value and must not change it, unless [WithCopyOnRead] is set.
func (c *Cache[T]) Fetch(ctx context.Context, key string, ttl time.Duration, load func(context.Context) (T, error), tags ...string) (T, error) {
	if value := c.hit(ctx, key, load, tags); value != nil {
		return *value, nil
	}
	entry, err := c.FetchEntry(ctx, key, ttl, load, tags...)
	return entry.Value, err
}

// FetchResult is [Cache.Fetch], and also says where the value came from and whether it is stale.
func (c *Cache[T]) FetchResult(ctx context.Context, key string, ttl time.Duration, load func(context.Context) (T, error), tags ...string) (Result[T], error) {
	if value := c.hit(ctx, key, load, tags); value != nil {
		return Result[T]{Value: *value, Source: SourceL1}, nil
	}
	entry, err := c.FetchEntry(ctx, key, ttl, load, tags...)
	return Result[T]{Value: entry.Value, Source: entry.Source, Stale: entry.Stale}, err
}

// hit returns a fresh value from L1, if the call is in order and there is nothing else to do.
func (c *Cache[T]) hit(ctx context.Context, key string, load func(context.Context) (T, error), tags []string) *T {
	if key == "" || load == nil || c.closed.Load() || !c.areValidNames(tags) {
		return nil
	}
	value, sample := c.reads.Hit(ctx, key, tags)
	if sample.IsChosen() {
		c.reads.Audit(ctx, sample, load, tags)
	}
	return value
}

// FetchEntry is [Cache.FetchResult], and also says how old the value is and how long it has left, as HTTP's Age and max-age do.
func (c *Cache[T]) FetchEntry(ctx context.Context, key string, ttl time.Duration, load func(context.Context) (T, error), tags ...string) (Entry[T], error) {
	if err := c.checkKeys([]string{key}, tags); err != nil {
		return Entry[T]{}, err
	}
	if load == nil {
		return Entry[T]{}, errNilLoader
	}
	// The path of a miss is in internal/read/miss.go.
	got, err := c.reads.Fetch(ctx, key, c.lifetime(ttl), load, tags)
	return Entry[T]{Value: got.Value, Source: Source(got.From), Stale: got.IsStale, Age: got.Age, Remaining: got.Remaining}, err
}

// Previous returns, in the loader of a Fetch, the value that is being refreshed or has expired, so that the loader can ask
// its source whether that still holds, as with an ETag. Call it with the loader's context, and do not change the value.
//
// One is at hand under [WithStaleWhileRevalidate] and [WithStaleIfError]. It is never one that this node knows to be
// invalidated. There is none in a FetchMany loader, or if T is not the view's type. A loader that returns it must add its tags again.
func Previous[T any](ctx context.Context) (T, bool) { return read.Previous[T](ctx) }

// FetchMany is [Cache.Fetch] for many keys, in a number of round trips that does
// not grow with each key. The map that it returns leaves out absent keys.
// If a load fails, the values that were found are returned beside the error.
//
// load is given the keys that are missing and that nobody else is loading, and answers under those
// same keys. One that it leaves out is cached as absent, as all are if it returns [ErrNotFound].
// But if it has several keys, and passes on the ErrNotFound of one read that it made, the load has failed.
// If it answers under other keys only, nothing is cached, and a warning is logged. It runs again only for keys that another caller was loading and failed to deliver.
//
// [AddTags] and [SetTTL] apply to all of its keys, and [AddTagsFor] to one.
func (c *Cache[T]) FetchMany(ctx context.Context, keys []string, ttl time.Duration, load func(ctx context.Context, missing []string) (map[string]T, error), tags ...string) (map[string]T, error) {
	if err := c.checkKeys(keys, tags); err != nil {
		return nil, err
	}
	if load == nil {
		return nil, errNilLoader
	}
	return c.reads.FetchMany(ctx, keys, c.lifetime(ttl), load, tags)
}

// Get returns key's value from L1 or Redis, and never loads. It returns [ErrMiss]
// if nothing is cached, and [ErrNotFound] if the key is cached as absent. When
// Redis does not answer, the error is both an ErrMiss and an [ErrUnavailable].
// Callers that ask for a key together share a read, but none takes a miss from one that was sent before it arrived.
func (c *Cache[T]) Get(ctx context.Context, key string) (T, error) {
	if err := c.checkKeys([]string{key}, nil); err != nil {
		var zero T
		return zero, err
	}
	return c.reads.Get(ctx, key)
}

// GetMany is [Cache.Get] for many keys. The map leaves out those that are not cached, or are cached as absent.
// When Redis does not answer, it returns the values that it did find beside Get's error.
func (c *Cache[T]) GetMany(ctx context.Context, keys []string) (map[string]T, error) {
	if err := c.checkKeys(keys, nil); err != nil {
		return nil, err
	}
	return c.reads.GetMany(ctx, keys)
}

// Bypass returns a context under which reads leave the cache alone. Fetch and FetchMany run their
// loader on the caller's goroutine, with its context, and read, share and store nothing. Get and GetMany miss.
//
// Use it inside a database transaction. A read there must not cache rows that are not committed,
// nor wait for another caller's load, which may itself be waiting for the transaction's connection.
func Bypass(ctx context.Context) context.Context {
	scope := loading.ScopeOf(ctx)
	scope.Bypass = true
	return scope.Into(ctx)
}
