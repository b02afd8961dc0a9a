package read

import (
	"context"
	"fmt"

	"github.com/gorgecache/gorge/internal/errs"
	"github.com/gorgecache/gorge/internal/l2"
	"github.com/gorgecache/gorge/internal/loading"
	"github.com/gorgecache/gorge/internal/write"
)

// A Get takes the same path as a Fetch, so that callers share their reads of a key. A GetMany shares nothing, or each of
// its keys would wait for all the others, and fail with them. The flight ends after the look.

// Get returns key's value from L1 or Redis, and never loads.
func (v *View[T]) Get(ctx context.Context, key string) (value T, err error) {
	scope := loading.ScopeOf(ctx)
	if scope.Bypass {
		scope.Running().NoteUnknownTags(v.wholeKey(key))
		return value, errs.ErrMiss
	}
	reader, err := v.newCaller(ctx, scope.Running(), nil)
	if err != nil {
		return value, err
	}
	if item := v.hit(&reader, key); item != nil {
		value, err = item.read()
		return value, markNested(scope, err)
	}
	got := v.resolveOne(v.forGet(ctx), &reader, key, request[T]{}, v.node.Observers.Get)
	value, err = got.value()
	return value, markNested(scope, err)
}

// GetMany is Get for many keys. It leaves out those that are not cached, or absent.
// If Redis does not answer for some, it returns the others beside the error.
func (v *View[T]) GetMany(ctx context.Context, keys []string) (map[string]T, error) {
	scope := loading.ScopeOf(ctx)
	if scope.Bypass {
		for _, key := range keys {
			scope.Running().NoteUnknownTags(v.wholeKey(key))
		}
		return make(map[string]T), nil
	}
	reader, err := v.newCaller(ctx, scope.Running(), nil)
	if err != nil {
		return nil, err
	}
	keys = distinct(keys)
	return valuesOf(keys, v.resolveMany(v.forGet(ctx), &reader, keys, request[T]{}, v.node.Observers.GetMany))
}

// forGet keeps a Get that has no Redis to wait for from failing with its context.
func (v *View[T]) forGet(ctx context.Context) context.Context {
	if v.readsRedis {
		return ctx
	}
	return context.WithoutCancel(ctx)
}

// readFromRedis is the whole of a Get's attempt.
func (a *attempt[T]) readFromRedis(ctx context.Context) {
	defer a.flight.Wake()
	keys := a.in(looking, loadingPrivate)
	trust := a.node.Trust()
	if lookups := a.lookupsFor(keys, trust); len(lookups) > 0 {
		a.node.Store.Read(ctx, lookups)
		if second := a.view.turnToSecondKeys(lookups); len(second) > 0 {
			a.node.Store.Read(ctx, second)
		}
	}
	hasCallerLeft := ctx.Err() != nil && !a.isStarted()
	for _, k := range keys {
		switch {
		case k.lookup.Err == nil:
			a.finish(k, a.view.resultOfGet(k.key, &k.lookup, trust))
		case hasCallerLeft:
			k.lookup = l2.Lookup{Key: k.key} // the attempt's goroutine reads it again, for those who have joined
		default:
			a.finish(k, result[T]{err: fmt.Errorf("%w: %w", errs.ErrMiss, errs.Unavailable(k.lookup.Err, a.node.isClosed()))})
		}
	}
}

func (v *View[T]) resultOfGet(key string, lookup *l2.Lookup, trust write.Trust) result[T] {
	var got result[T]
	if lookup.Remaining > 0 {
		got = v.fromRedis(key, lookup, trust.Stamp)
	}
	//guard:distrust-got-tags drop operand 2 -> write.TestL2IsNotTrustedForARefusedWrite/InvalidateTags
	if got.cached == nil || !trust.Believes(key, got.cached.Tags) {
		return result[T]{err: errs.ErrMiss, isMiss: true}
	}
	v.putInL1(got.cached)
	return got
}

// needsLaterRead reports whether a Get has joined a read that was too early for it. A Set on another node may
// have returned in between, or Redis have recovered. So it takes only a live value, and in a view without L1 not even that.
func (c *call[T]) needsLaterRead(w *want[T]) bool {
	if !c.request.isGet() || w.place.Flight.Number() > c.lastFlight {
		return false
	}
	found := w.result.cached
	//guard:get-takes-no-early-miss replace with found != nil && _ -> TestAGetTakesNoMissFromAReadThatWasSentBeforeIt
	return found == nil || found.expires <= c.arrival.Time || c.view.settings.L1Disabled
}
