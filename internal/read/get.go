package read

import (
	"context"
	"fmt"

	"github.com/gorgecache/gorge/internal/errs"
	"github.com/gorgecache/gorge/internal/loading"
)

// A Get takes the same path as a Fetch, so that callers share their reads of a key. Its flight ends after the look.

// Get returns key's value from L1 or Redis, and never loads.
func (v *View[T]) Get(ctx context.Context, key string) (value T, err error) {
	scope := loading.ScopeOf(ctx)
	if scope.Bypass {
		scope.Running().NoteUnknownTags()
		return value, errs.ErrMiss
	}
	reader, err := v.newCaller(ctx, scope.Running(), nil)
	if err != nil {
		return value, err
	}
	if r := v.hit(&reader, key); r != nil {
		return r.read()
	}
	got := v.getOne(v.forGet(ctx), &reader, key, request[T]{}, v.node.Observers.Get)
	return got.value()
}

// GetMany is Get for many keys. It leaves out those that are not cached, or absent.
// If Redis does not answer for some, it returns the others beside the error.
func (v *View[T]) GetMany(ctx context.Context, keys []string) (map[string]T, error) {
	scope := loading.ScopeOf(ctx)
	if scope.Bypass {
		scope.Running().NoteUnknownTags()
		return make(map[string]T), nil
	}
	reader, err := v.newCaller(ctx, scope.Running(), nil)
	if err != nil {
		return nil, err
	}
	keys = distinct(keys)
	return valuesOf(keys, v.getMany(v.forGet(ctx), &reader, keys, request[T]{}, v.node.Observers.GetMany))
}

// forGet keeps a Get that has no Redis to wait for from failing with its context.
func (v *View[T]) forGet(ctx context.Context) context.Context {
	if v.readsRedis() {
		return ctx
	}
	return context.WithoutCancel(ctx)
}

// readFromRedis is the whole of a Get's attempt.
func (a *attempt[T]) readFromRedis(ctx context.Context) {
	trust := a.node.Trust()
	if lookups := a.lookupsFor(a.in(looking), trust); len(lookups) > 0 {
		a.node.Store.Read(ctx, lookups)
		if ctx.Err() != nil && !a.isStarted() {
			return // the caller has left its own look, which the attempt's goroutine repeats for those who have joined
		}
	}
	for i := range a.keys {
		k := &a.keys[i]
		var got result[T]
		if k.lookup.Remaining > 0 {
			got = a.view.fromRedis(&k.lookup, trust.Stamp)
		}
		switch r := got.cached; {
		//guard:distrust-got-tags drop operand 2 -> write.TestL2IsNotTrustedForARefusedWrite/InvalidateTags
		case r != nil && trust.Believes(r.Key, r.Tags):
			a.view.keep(r)
		case k.lookup.Err != nil:
			got = result[T]{err: fmt.Errorf("%w: %w", errs.ErrMiss, errs.Unavailable(k.lookup.Err, a.node.isClosed()))}
		default:
			got = result[T]{err: errs.ErrMiss, isMiss: true}
		}
		a.finish(k, got)
	}
	a.flight.Wake()
}

// needsLaterRead reports whether a Get has joined a read that is too early for its answer.
// A Set on another node may have returned in between. A hit is held to mayServe, but a node without L1 promises more.
func (c *call[T]) needsLaterRead(w *want[T]) bool {
	beganBefore := c.request.isGet() && w.place.Flight.Number() <= c.lastFlight
	//guard:get-takes-no-early-miss drop operand 2 -> TestAGetTakesNoMissFromAReadThatWasSentBeforeIt
	return beganBefore && (w.result.isMiss || w.result.cached != nil && c.node.L1Disabled)
}
