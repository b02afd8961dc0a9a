package read

import (
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/gorgecache/gorge/internal/errs"
	"github.com/gorgecache/gorge/internal/loading"
)

// LoaderConfig is what a Loader is given once. The root package documents it.
type LoaderConfig[K comparable, T any] struct {
	LoadKeys func(context.Context, []K) (map[K]T, error)
	// Text returns a key as the view takes it.
	Text     func(K) (string, error)
	TTL      time.Duration
	MaxBatch int
	Window   time.Duration
}

// A Loader is FetchMany with one loader for all calls, so that their keys can share a load. See gather.go.
type Loader[K comparable, T any] struct {
	LoaderConfig[K, T]
	view              *View[T]
	misses, refreshes gathering[K, T]
}

// NewLoader returns a Loader that reads through v.
func NewLoader[K comparable, T any](v *View[T], cfg LoaderConfig[K, T]) *Loader[K, T] {
	l := &Loader[K, T]{LoaderConfig: cfg, view: v}
	l.misses.group = &v.shared.fetches
	l.refreshes.group = &v.shared.refreshes
	return l
}

// Load is LoadMany for one key. It returns ErrNotFound if that is absent.
func (l *Loader[K, T]) Load(ctx context.Context, text string, ids map[string]K) (T, error) {
	found, err := l.LoadMany(ctx, []string{text}, ids)
	value, isFound := found[text]
	if !isFound && err == nil {
		err = markNested(loading.ScopeOf(ctx), errs.ErrNotFound)
	}
	return value, err
}

// LoadMany takes the texts of keys, and the keys themselves in ids, which it keeps.
func (l *Loader[K, T]) LoadMany(ctx context.Context, texts []string, ids map[string]K) (map[string]T, error) {
	texts = distinct(texts)
	req := l.requestFor(ids)
	scope := loading.ScopeOf(ctx)
	if !scope.Bypass {
		req.gatherer = loaderCall[K, T]{l, ids}
		return l.view.fetchMany(ctx, scope, texts, req)
	}
	found := make(map[string]T, len(texts))
	for batch := range slices.Chunk(texts, l.MaxBatch) {
		loaded, err := l.view.bypassMany(ctx, scope.Running(), batch, req)
		if err != nil {
			return found, err
		}
		maps.Copy(found, loaded)
	}
	return found, nil
}

// Audit checks a sample that the view's Hit has returned for id.
func (l *Loader[K, T]) Audit(ctx context.Context, s Sample[T], id K) {
	l.view.audit(ctx, l.requestFor(map[string]K{l.view.shortKey(s.item.Key): id}), s.item)
}

// requestFor returns a request for any of ids, which does not change once a load has begun.
func (l *Loader[K, T]) requestFor(ids map[string]K) request[T] {
	load := func(ctx context.Context, texts []string) (map[string]T, error) {
		keys := make([]K, len(texts))
		for i, text := range texts {
			keys[i] = ids[text]
		}
		loaded, err := l.LoadKeys(ctx, keys)
		return l.byText(loaded), err
	}
	return request[T]{ttl: l.TTL, loadMany: load}
}

func (l *Loader[K, T]) byText(loaded map[K]T) map[string]T {
	values := make(map[string]T, len(loaded))
	for key, value := range loaded {
		if text, err := l.Text(key); err == nil { // a key without a text was not asked for
			values[text] = value
		}
	}
	return values
}

var errMergedNotFound = errors.New("gorge: the load of several callers' keys returned a not-found error")

// refuseMergedNotFound takes the error of a load. An ErrNotFound may be about one caller's key, and must not have the others' cached as absent.
func (a *attempt[T]) refuseMergedNotFound(keys int, err error) error {
	if a.isMerged && keys > 1 && errors.Is(err, errs.ErrNotFound) {
		return errMergedNotFound
	}
	return err
}
