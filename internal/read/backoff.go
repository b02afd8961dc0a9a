package read

import (
	"slices"

	"github.com/gorgecache/gorge/internal/l1"
	"github.com/gorgecache/gorge/internal/loading"
)

// holdBack spares a source in trouble. It finishes the keys that are not to be loaded yet, since their last load failed.
func (a *attempt[T]) holdBack() {
	var held []*keyState[T]
	var results []result[T]
	for i := range a.keys {
		k := &a.keys[i]
		if k.state != missing && k.state != loadingShared && k.state != loadingLocal {
			continue
		}
		failure, failed := a.view.lastFailure(k.key)
		if !failed {
			continue
		}
		if reason := a.reasonToHoldBack(k, failure); reason != nil {
			held = append(held, k)
			results = append(results, result[T]{err: reason, heldBackTags: failure.Tags})
		}
	}
	if len(held) == 0 {
		return
	}
	a.node.Counters.LoadsHeldBack.Add(uint64(len(held)))
	a.releaseLeases(a.leased(held), false)
	for i, k := range held {
		a.finish(k, results[i])
	}
	a.flight.Wake()
}

func (a *attempt[T]) reasonToHoldBack(k *keyState[T], failure loading.Failure) error {
	since := a.node.Memory.Now() - failure.At
	switch {
	//guard:shared-failure-holds-back-none drop operand 2 -> TestABadKeyInASharedRefreshHoldsBackNoOther
	case since < a.view.settings.LoadBackoff && !failure.IsShared:
		return failure.Err
	case since >= failure.Pause() || a.refusesStale || k.stale == nil:
		return nil
	case a.view.mayServeStale(&a.caller, k.stale, a.flight.Number()):
		return errServeStale
	}
	return nil
}

// lastFailure returns the failure of key's last load, unless a write has covered the key since that began.
func (v *View[T]) lastFailure(key string) (loading.Failure, bool) {
	failure, failed := v.shared.failures.Last(key)
	if failed && v.node.Memory.Superseded(key, failure.Tags, failure.Stamp) {
		v.shared.failures.Forget(key)
		return failure, false
	}
	return failure, failed
}

// noteFailure remembers a failed load, if this view would act on that.
func (a *attempt[T]) noteFailure(keys []*keyState[T], stamp l1.Stamp, notes loading.Notes, err error) {
	a.view.pauseAudits()
	failure := loading.Failure{Err: err, Stamp: stamp, At: a.node.Memory.Now(), IsShared: a.isMerged && len(keys) > 1}
	tags := a.tagsOfAll(&notes)
	for _, k := range keys {
		if k.state == loadingPrivate || a.view.settings.LoadBackoff == 0 && k.stale == nil && !a.isRefresh {
			continue
		}
		if failure.IsShared && k.stale == nil {
			continue // its callers are about to try it alone
		}
		own := notes.TagsByKey[a.view.shortKey(k.key)]
		if k.stale != nil {
			own = slices.Concat(own, k.stale.cached.Tags)
		}
		failure.Tags = append(slices.Clip(tags), own...)
		a.view.shared.failures.Add(k.key, failure)
	}
}
