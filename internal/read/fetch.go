package read

import (
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/gorgecache/gorge/internal/errs"
	"github.com/gorgecache/gorge/internal/loading"
)

// A Source says where a value came from. The root package's Source has the same numbers.
type Source uint8

// The zero Source goes with an error.
const (
	FromL1 Source = iota + 1
	FromRedis
	FromLoader
)

// A Result is a value, and how it was come by.
type Result[T any] struct {
	Value  T
	Source Source
	Stale  bool
}

// A request is what a Fetch or FetchMany wants done about keys that are not cached. It holds no memory of the caller's.
type request[T any] struct {
	ttl  time.Duration
	tags []string // sorted
	// One of these two is set.
	loadOne  func(context.Context) (T, error)
	loadMany func(context.Context, []string) (map[string]T, error)
}

// Hit is Fetch for the commonest case: a fresh value in L1, with nothing else to do. Otherwise it returns nil.
func (v *View[T]) Hit(ctx context.Context, key string) *T {
	n := v.node
	r := v.inL1(v.settings.KeyPrefix, key)
	if r == nil || r.absent || r.original != nil || n.ReadDisabled {
		return nil
	}
	at := n.Memory.Moment()
	//guard:staleness-of-quick-hits replace operand 2 with !n.mayServe(&r.Entry, at, 1<<62) -> TestEachViewIsHeldToItsOwnBound
	if !v.isLive(r, at.Time) || !n.mayServe(&r.Entry, at, v.settings.MaxStaleness) {
		return nil
	}
	if v.settings.Refresh && v.isDue(r, at.Time) || loading.ScopeOf(ctx) != (loading.Scope{}) {
		return nil
	}
	n.countHit(&r.Entry)
	return &r.value
}

// Fetch returns key's value from L1, from Redis, or else from load.
func (v *View[T]) Fetch(ctx context.Context, key string, ttl time.Duration, load func(context.Context) (T, error), tags []string) (Result[T], error) {
	scope := loading.ScopeOf(ctx)
	if scope.Bypass {
		return bypassOne(ctx, load)
	}
	reader, err := v.newCaller(ctx, scope.Running())
	if err != nil {
		return Result[T]{}, err
	}
	got := result[T]{record: v.hit(&reader, key), source: FromL1}
	if got.record == nil {
		key = v.wholeKey(key)
		wanted := []want[T]{{key: key}}
		ctx, observed := v.node.observe(ctx, OpFetch, key, 1)
		c := call[T]{caller: reader, view: v, request: request[T]{ttl: ttl, tags: OwnTags(tags), loadOne: load}}
		c.get(ctx, wanted)
		got = wanted[0].result
		observed(Outcome{Err: got.err, Source: got.source, Stale: got.stale})
	}
	if v.wantsRefresh(got, reader.arrival.Time) {
		v.refresh(ctx, request[T]{ttl: ttl, tags: OwnTags(tags), loadOne: load}, got.record)
	}
	out := Result[T]{Source: got.source, Stale: got.stale}
	if got.err != nil {
		return out, got.err
	}
	out.Value, err = got.record.read()
	return out, err
}

// FetchMany is Fetch for many keys. It leaves out those that are absent.
func (v *View[T]) FetchMany(ctx context.Context, keys []string, ttl time.Duration, load func(context.Context, []string) (map[string]T, error), tags []string) (map[string]T, error) {
	keys = distinct(keys)
	scope := loading.ScopeOf(ctx)
	if scope.Bypass {
		return bypassMany(ctx, keys, load)
	}
	reader, err := v.newCaller(ctx, scope.Running())
	if err != nil {
		return nil, err
	}
	req := request[T]{ttl: ttl, tags: OwnTags(tags), loadMany: load}

	wanted := make([]want[T], len(keys))
	missed := 0
	for i, key := range keys {
		if r := v.hit(&reader, key); r != nil {
			wanted[i].result = result[T]{record: r, source: FromL1}
		} else {
			wanted[i].key = v.wholeKey(key)
			missed++
		}
	}
	if missed > 0 {
		ctx, observed := v.node.observe(ctx, OpFetchMany, "", missed)
		c := call[T]{caller: reader, view: v, request: req}
		c.get(ctx, wanted)
		observed(outcomeOf(wanted))
	}

	var due []*record[T]
	for i := range wanted {
		if v.wantsRefresh(wanted[i].result, reader.arrival.Time) {
			due = append(due, wanted[i].result.record)
		}
	}
	v.refresh(ctx, req, due...)
	return valuesOf(keys, wanted)
}

func outcomeOf[T any](wanted []want[T]) (outcome Outcome) {
	for i := range wanted {
		got := &wanted[i].result
		if got.record == nil {
			outcome.Err = got.err
			break
		}
		outcome.Stale = outcome.Stale || got.stale
	}
	return outcome
}

func valuesOf[T any](keys []string, wanted []want[T]) (map[string]T, error) {
	values := make(map[string]T, len(keys))
	for i, key := range keys {
		got := &wanted[i].result
		if got.record == nil {
			return nil, got.err
		}
		if err := got.record.addTo(values, key); err != nil {
			return nil, err
		}
	}
	return values, nil
}

// addTo puts r's value into values, unless it is absent.
func (r *record[T]) addTo(values map[string]T, key string) (err error) {
	if !r.absent {
		values[key], err = r.read()
	}
	return err
}

// bypassed is the Scope of a loader that runs under Bypass. What it says of its entry must not reach a load around it.
var bypassed = loading.Scope{Bypass: true}

func bypassOne[T any](ctx context.Context, load func(context.Context) (T, error)) (Result[T], error) {
	value, err := load(bypassed.Into(ctx))
	if err != nil {
		return Result[T]{}, err
	}
	return Result[T]{Value: value, Source: FromLoader}, nil
}

func bypassMany[T any](ctx context.Context, keys []string, load func(context.Context, []string) (map[string]T, error)) (map[string]T, error) {
	values := make(map[string]T, len(keys))
	if len(keys) == 0 {
		return values, nil
	}
	loaded, err := load(bypassed.Into(ctx), slices.Clone(keys))
	switch {
	case errors.Is(err, errs.ErrNotFound):
		return values, nil
	case err != nil:
		return nil, err
	}
	for _, key := range keys {
		if value, found := loaded[key]; found {
			values[key] = value
		}
	}
	return values, nil
}

// distinct returns keys without repeats, in their order.
func distinct(keys []string) []string {
	seen := make(map[string]struct{}, len(keys))
	unique := make([]string, 0, len(keys))
	for _, key := range keys {
		seen[key] = struct{}{}
		if len(seen) > len(unique) {
			unique = append(unique, key)
		}
	}
	return unique
}

// OwnTags returns tags sorted, without repeats, and in memory that the caller cannot change.
func OwnTags(tags []string) []string {
	if len(tags) == 0 {
		return nil
	}
	own := make([]string, len(tags))
	for i, tag := range tags {
		//guard:own-tags only arg 1 -> TestAKeyInAReusedBufferKeepsItsOwnValue/FetchMany
		own[i] = strings.Clone(tag)
	}
	slices.Sort(own)
	return slices.Compact(own)
}
