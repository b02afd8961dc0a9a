package read

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/gorgecache/gorge/internal/loading"
	"github.com/gorgecache/gorge/internal/stats"
)

// Hit is Fetch for the commonest case: a fresh value in L1, with nothing else to do. Otherwise it returns nil.
func (v *View[T]) Hit(ctx context.Context, key string, tags []string) (_ *T, sample Sample[T]) {
	n := v.node
	item := v.findInL1(v.settings.KeyPrefix, key)
	if item == nil || item.absent || item.original != nil || !v.readsL1 {
		return nil, sample
	}
	at := n.Memory.Moment()
	//guard:staleness-of-quick-hits replace operand 2 with !n.mayServe(&item.Entry, at, 1<<62) -> TestEachViewIsHeldToItsOwnBound
	if !v.isLive(item, at.Time) || !n.mayServe(&item.Entry, at, v.settings.MaxStaleness) {
		return nil, sample
	}
	if v.settings.Refresh && v.isDue(item, at.Time) || loading.ScopeOf(ctx) != (loading.Scope{}) {
		return nil, sample
	}
	if tagBitsOf(tags)&^item.tagBits != 0 {
		v.warnOfLackingTag()
	}
	if v.countHit(&item.Entry) < v.auditBelow {
		sample.item = item
	}
	return &item.value, sample
}

// Fetched is a value, and how it was come by. The root package's Entry documents the fields.
type Fetched[T any] struct {
	Value T
	stats.Served
	Age, Remaining time.Duration
}

// Fetch returns key's value from L1, from Redis, or else from load.
func (v *View[T]) Fetch(ctx context.Context, key string, ttl time.Duration, load func(context.Context) (T, error), tags []string) (fetched Fetched[T], err error) {
	scope := loading.ScopeOf(ctx)
	if scope.Bypass {
		fetched.Value, fetched.Served, err = v.bypassOne(ctx, scope.Running(), load, tags)
		return fetched, markNested(scope, err)
	}
	reader, err := v.newCaller(ctx, scope.Running(), tags)
	if err != nil {
		return fetched, err
	}
	got := result[T]{cached: v.hit(&reader, key), source: stats.L1}
	now := reader.arrival.Time
	if got.cached == nil {
		got = v.resolveOne(ctx, &reader, key, request[T]{ttl: ttl, tags: OwnTags(tags), loadOne: load}, v.node.Observers.Fetch)
		now = v.node.Memory.Now()
	}
	v.checkTags(&got, tags)
	if v.wantsRefresh(got, reader.arrival.Time) {
		v.refresh(ctx, request[T]{ttl: ttl, tags: OwnTags(tags), loadOne: load}, got.cached)
	}
	if v.wantsAudit(&got) {
		v.Audit(ctx, Sample[T]{got.cached}, load, tags)
	}
	fetched.Served = got.served()
	fetched.Value, err = got.value()
	if err == nil {
		fetched.Age, fetched.Remaining = got.times(now)
	}
	return fetched, markNested(scope, err)
}

// resolveOne takes a key that L1 could not answer through the path in miss.go.
func (v *View[T]) resolveOne(ctx context.Context, reader *caller, key string, req request[T], observer stats.Observer) result[T] {
	wanted := []want[T]{{key: v.wholeKey(key)}}
	ctx, finish := observer.Begin(ctx, wanted[0].key, 1)
	c := call[T]{caller: *reader, view: v, request: req}
	c.resolve(ctx, wanted)
	finish(wanted[0].result.served(), wanted[0].result.err)
	return wanted[0].result
}

// FetchMany is Fetch for many keys. It leaves out those that are absent.
// If some fail, it returns the others beside the error.
func (v *View[T]) FetchMany(ctx context.Context, keys []string, ttl time.Duration, load func(context.Context, []string) (map[string]T, error), tags []string) (map[string]T, error) {
	keys = distinct(keys)
	req := request[T]{ttl: ttl, tags: OwnTags(tags), loadMany: load}
	scope := loading.ScopeOf(ctx)
	if scope.Bypass {
		return v.bypassMany(ctx, scope.Running(), keys, req)
	}
	return v.fetchMany(ctx, scope, keys, req)
}

func (v *View[T]) fetchMany(ctx context.Context, scope loading.Scope, keys []string, req request[T]) (map[string]T, error) {
	reader, err := v.newCaller(ctx, scope.Running(), req.tags)
	if err != nil {
		return nil, err
	}
	wanted := v.resolveMany(ctx, &reader, keys, req, v.node.Observers.FetchMany)

	var due, sampled []*cached[T]
	for i := range wanted {
		v.checkTags(&wanted[i].result, req.tags)
		if v.wantsRefresh(wanted[i].result, reader.arrival.Time) {
			due = append(due, wanted[i].result.cached)
		}
		if v.wantsAudit(&wanted[i].result) {
			sampled = append(sampled, wanted[i].result.cached)
		}
	}
	v.refresh(ctx, req, due...)
	for batch := range slices.Chunk(sampled, req.maxKeys()) {
		v.audit(ctx, req, batch...)
	}
	found, err := valuesOf(keys, wanted)
	if err != nil && len(found) == 0 {
		return nil, err
	}
	return found, err
}

// resolveMany returns a result for each key: from L1, or else by the path in miss.go.
func (v *View[T]) resolveMany(ctx context.Context, reader *caller, keys []string, req request[T], observer stats.Observer) []want[T] {
	wanted := make([]want[T], len(keys))
	missed := 0
	for i, key := range keys {
		if item := v.hit(reader, key); item != nil {
			wanted[i].result = result[T]{cached: item, source: stats.L1}
		} else {
			wanted[i].key = v.wholeKey(key)
			missed++
		}
	}
	if missed == 0 {
		return wanted
	}
	ctx, finish := observer.Begin(ctx, "", missed)
	for rest := wanted; len(rest) > 0; {
		length := withMisses(rest, req.maxKeys())
		c := call[T]{caller: *reader, view: v, request: req}
		c.resolve(ctx, rest[:length])
		rest = rest[length:]
	}
	var served stats.Served
	var err error
	for i := range wanted {
		served.IsStale = served.IsStale || wanted[i].result.isStale
		if err == nil {
			err = wanted[i].result.failure()
		}
	}
	finish(served, err)
	return wanted
}

// withMisses returns the length of the longest start of wanted in which L1 has missed at most so many keys.
func withMisses[T any](wanted []want[T], most int) int {
	for i := range wanted {
		if wanted[i].key == "" {
			continue
		}
		if most == 0 {
			return i
		}
		most--
	}
	return len(wanted)
}

// valuesOf returns the values that were found, and the first failure.
func valuesOf[T any](keys []string, wanted []want[T]) (found map[string]T, firstErr error) {
	found = make(map[string]T, len(keys))
	for i, key := range keys {
		got := &wanted[i].result
		err := got.failure()
		if got.cached != nil && !got.cached.absent {
			var value T
			if value, err = got.cached.read(); err == nil {
				found[key] = value
			}
		}
		if firstErr == nil {
			firstErr = err
		}
	}
	return found, firstErr
}

// distinct returns list without repeats, in its order.
func distinct[E comparable](list []E) []E {
	seen := make(map[E]struct{}, len(list))
	unique := make([]E, 0, len(list))
	for _, element := range list {
		seen[element] = struct{}{}
		if len(seen) > len(unique) {
			unique = append(unique, element)
		}
	}
	return unique
}

// OwnTags returns tags sorted, without repeats, and in memory that the caller cannot change.
func OwnTags(tags []string) []string {
	own := cloneAll(tags)
	slices.Sort(own)
	return slices.Compact(own)
}

// cloneAll copies names that are part of a caller's buffer, or of a large reply.
func cloneAll(names []string) []string {
	if len(names) == 0 {
		return nil
	}
	clones := make([]string, len(names))
	for i, name := range names {
		//guard:own-tags only arg 1 -> TestAKeyInAReusedBufferKeepsItsOwnValue/FetchMany
		clones[i] = strings.Clone(name)
	}
	return clones
}
