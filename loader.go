package gorge

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/gorgecache/gorge/internal/keytext"
	"github.com/gorgecache/gorge/internal/read"
)

// A Loader reads rows by their IDs through a view. It is given its function once, so the misses and
// refreshes of different callers that come together can share one call of it. It is safe for concurrent use.
type Loader[K comparable, V any] struct {
	view   *Cache[V]
	format keytext.Format[K]
	reads  *read.Loader[K, V]
}

// A LoaderOption configures a [Loader].
type LoaderOption func(*loaderSettings) error

type loaderSettings struct {
	maxBatch int
	window   time.Duration
}

// WithMaxBatch sets the most keys that one call of a [Loader]'s function is given. The default is 500.
func WithMaxBatch(n int) LoaderOption {
	return func(s *loaderSettings) error {
		s.maxBatch = n
		return require(n > 0, "gorge: WithMaxBatch: must be more than zero, not %d", n)
	}
}

// WithBatchWindow sets the longest time that a [Loader]'s miss or refresh waits for others. The default is 2 milliseconds.
func WithBatchWindow(d time.Duration) LoaderOption {
	return func(s *loaderSettings) error {
		s.window = finite(d)
		return require(d >= 0, "gorge: WithBatchWindow: must be zero or more, not %v", d)
	}
}

// NewLoader returns a Loader that caches load's values in view for ttl. A ttl of zero or less means the default TTL.
// K is a string, an integer, or an [encoding.TextMarshaler] such as a UUID. Its text is the view's key.
//
// load is run as the loader of [Cache.FetchMany] is, and a key that it leaves out is cached as absent. It tags a row with [AddTagsFor] and [Loader.Key].
//
// A miss with no other in sight is loaded at once. Others wait until those are done, for up to [WithBatchWindow], and are then loaded together.
// A read inside another loader, or under [Bypass], is not merged with other callers'. If a shared load fails, each of its callers tries again alone.
//
// A shared load gets the context values of the first of its callers. So all that decides its answer, such as the tenant, must be in the key.
func NewLoader[K comparable, V any](view *Cache[V], ttl time.Duration, load func(ctx context.Context, keys []K) (map[K]V, error), opts ...LoaderOption) (*Loader[K, V], error) {
	switch {
	case view == nil:
		return nil, errors.New("gorge: NewLoader: the view is nil")
	case load == nil:
		return nil, errNilLoader
	case view.closed.Load():
		return nil, ErrClosed
	}
	format, err := keytext.For[K]()
	if err != nil {
		return nil, fmt.Errorf("gorge: NewLoader: %w", err)
	}
	s := loaderSettings{maxBatch: 500, window: 2 * time.Millisecond}
	for _, opt := range opts {
		if opt == nil {
			return nil, errors.New("gorge: an option is nil")
		}
		if err := opt(&s); err != nil {
			return nil, err
		}
	}
	view.opts.units.CheckShortOption("WithBatchWindow", s.window)
	cfg := read.LoaderConfig[K, V]{LoadKeys: load, Text: format.Text, TTL: view.lifetime(ttl), MaxBatch: s.maxBatch, Window: s.window}
	return &Loader[K, V]{view: view, format: format, reads: read.NewLoader(view.reads, cfg)}, nil
}

// Load returns key's value from L1, from Redis, or else from the Loader's function. It returns [ErrNotFound] for a key that this left out.
func (l *Loader[K, V]) Load(ctx context.Context, key K) (value V, err error) {
	var room keytext.Buffer
	if text, err := l.format.TextIn(&room, key); err == nil && !l.view.closed.Load() {
		hit, sample := l.view.reads.Hit(ctx, text, nil)
		if sample.IsChosen() {
			l.reads.Audit(ctx, sample, l.format.Own(key))
		}
		if hit != nil {
			return *hit, nil
		}
	}
	texts, ids, err := l.textsOf([]K{key})
	if err != nil {
		return value, err
	}
	return l.reads.Load(ctx, texts[0], ids)
}

// LoadMany is [Loader.Load] for many keys. The map leaves out absent ones. If a load fails, the values that were found are returned beside the error.
func (l *Loader[K, V]) LoadMany(ctx context.Context, keys []K) (map[K]V, error) {
	texts, ids, err := l.textsOf(keys)
	if err != nil {
		return nil, err
	}
	found, err := l.reads.LoadMany(ctx, texts, ids)
	values := make(map[K]V, len(found))
	for i, key := range keys {
		if value, isFound := found[texts[i]]; isFound {
			values[key] = value
		}
	}
	return values, err
}

// Delete is [Cache.Delete] for the Loader's keys. A key that has no text is an error, and then nothing is removed.
func (l *Loader[K, V]) Delete(ctx context.Context, keys ...K) error {
	texts, _, err := l.textsOf(keys)
	if err != nil {
		return err
	}
	return l.view.Delete(ctx, texts...)
}

// Key returns key's text, as the view's methods and [AddTagsFor] take it. It is empty, which they refuse, if key's MarshalText fails.
// It lacks the view's prefix: the methods of [Node] and package gorgesql take view.Key(loader.Key(key)).
func (l *Loader[K, V]) Key(key K) string {
	text, _ := l.format.Text(key)
	return text
}

// textsOf returns the text of each key, and the keys by their texts. It refuses what the view would.
func (l *Loader[K, V]) textsOf(keys []K) (texts []string, ids map[string]K, err error) {
	texts = make([]string, len(keys))
	ids = make(map[string]K, len(keys))
	for i, key := range keys {
		key = l.format.Own(key)
		texts[i], err = l.format.Text(key)
		if err != nil {
			return nil, nil, err
		}
		ids[texts[i]] = key
	}
	return texts, ids, l.view.checkKeys(texts, nil)
}
