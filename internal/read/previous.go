package read

import (
	"context"

	"github.com/gorgecache/gorge/internal/loading"
)

// Previous returns the value that the Fetch loader which was given ctx is to replace, if there is one that it may have.
func Previous[T any](ctx context.Context) (value T, ok bool) {
	previous, isOffered := loading.ScopeOf(ctx).Load.Previous().(func() (T, bool))
	if !isOffered {
		return value, false
	}
	return previous()
}

// offerPrevious gives the loader of one key its old value. That is judged when it is asked for, since a write may come during the load.
func (a *attempt[T]) offerPrevious(load *loading.Load, keys []*keyState[T]) {
	old := keys[0].stale
	if a.request.loadOne == nil || old == nil {
		return
	}
	load.OfferPrevious(func() (value T, ok bool) {
		//guard:previous-is-judged false -> TestPreviousIsNeverAnInvalidatedValue
		if !a.caller.mayHaveAt(&old.cached.Entry, old.originIn(a.flight.Number()), a.node.Memory.Moment()) {
			return value, false
		}
		value, err := old.cached.read()
		return value, err == nil
	})
}
