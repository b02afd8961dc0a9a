package read

import (
	"context"

	"github.com/gorgecache/gorge/internal/l2"
	"github.com/gorgecache/gorge/internal/loading"
	"github.com/gorgecache/gorge/internal/write"
)

// lookInMemory finishes the keys that another flight has put into L1 since the
// caller looked there. An expired value becomes its key's stand-in.
func (a *attempt[T]) lookInMemory() {
	defer a.wakeIfFinished()
	for i := range a.keys {
		k := &a.keys[i]
		r := a.view.inL1("", k.key())
		if r == nil || k.state != looking {
			continue
		}
		now := a.node.Memory.Moment()
		switch {
		case !a.caller.mayHaveAt(&r.Entry, originL1, now):
		//guard:depart-rechecks-l1 false -> TestValueArrivesBetweenMissAndFlight
		case a.view.isLive(r, now.Time) && !a.refreshing:
			a.finish(k, result[T]{record: r, source: FromL1})
		case now.Time < r.Keep:
			k.offer(result[T]{record: r, source: FromL1})
			a.move(k, looking)
		}
	}
}

// lookInRedis reads the keys that are looking, and the tokens of the request's tags, in one round trip.
// A key that Redis does not have at all is leased to this attempt by the same command.
func (a *attempt[T]) lookInRedis() {
	defer a.wakeIfFinished()
	keys := a.in(looking)
	trust := a.node.Trust()
	usesRedis := a.node.Store != nil && a.flight.Info.way != withoutRedis
	readings := make([]*l2.Reading, 0, len(keys))
	for _, k := range keys {
		//guard:distrust-before-fetch drop operand 2 -> TestQueuedKeyIsNotAskedOfRedis
		if usesRedis && trust.Holds(k.key(), a.request.tags) {
			readings = append(readings, &k.reading)
		} else {
			a.move(k, loadingLocal)
		}
	}
	if len(readings) == 0 {
		return
	}

	var tokens l2.Tags
	var tagsErr error
	a.askRedis(func(ctx context.Context) {
		tokens, tagsErr = a.node.Store.Claim(ctx, readings, a.request.tags, a.holder)
	})
	if a.forRedis.Err() != nil {
		//guard:left-look-frees-its-lease skip -> TestCallerLeavesDuringItsOwnLook/single/refused
		a.mayHoldLeases = true
		//guard:left-look-is-repeated false -> TestCallerLeavesDuringItsOwnLook/single/miss
		if !a.isStarted() {
			a.view.form.lastLookHit.Store(false)
			return // the caller has left its own look, which the attempt's goroutine will repeat
		}
	}
	a.noteLook(readings)
	if tagsErr == nil {
		a.tokens = tokens
	}
	for _, k := range keys {
		if k.state == looking {
			a.takeReading(k, trust, tagsErr == nil)
		}
	}
}

func (a *attempt[T]) takeReading(k *keyState[T], trust write.Trust, hasTagTokens bool) {
	if k.reading.Err != nil {
		a.move(k, loadingLocal)
		return
	}
	found := a.view.fromRedis(&k.reading, trust.Stamp)
	k.reading.Value = nil // it holds the whole reply
	r := found.record
	//guard:distrust-fetched-tags false -> write.TestL2IsNotTrustedForARefusedWrite/InvalidateTags
	if r != nil && !trust.Holds(r.Key, r.Tags) {
		a.move(k, loadingLocal)
		return
	}
	//guard:refresh-looks-in-l2 drop operand 4 -> TestRefreshFindsWhatAPeerHasLoaded
	if r != nil && k.reading.Remaining > 0 && (!a.refreshing || !a.view.isDue(r, trust.Stamp.Time)) {
		a.view.keep(r)
		a.view.form.failures.Forget(k.key())
		a.finish(k, found)
		return
	}

	// What Redis holds, even if that is nothing, overrules an expired copy in L1.
	//guard:redis-overrules-stand-in replace with func() { if r != nil { _ } }() -> TestRedisOverrulesAStandInFromL1
	k.offer(found)
	switch {
	case !hasTagTokens:
		a.move(k, loadingLocal)
	case k.reading.Holder == a.holder:
		a.move(k, loadingShared)
	default:
		a.move(k, missing)
	}
}

// offer makes old the key's stand-in, or leaves it with none if old has no value.
func (k *keyState[T]) offer(old result[T]) {
	if old.record == nil || old.record.absent {
		k.standIn = nil
		return
	}
	standIn := old
	standIn.stale = true
	k.standIn = &standIn
}

func (a *attempt[T]) wakeIfFinished() {
	if a.has(done) {
		a.flight.Wake()
	}
}

// holdBack spares a source in trouble. It finishes the keys that are not to be loaded yet, since their last load failed.
func (a *attempt[T]) holdBack() {
	var held []*keyState[T]
	var reasons []error
	for i := range a.keys {
		k := &a.keys[i]
		if k.state != missing && k.state != loadingShared && k.state != loadingLocal {
			continue
		}
		if reason := a.reasonToHoldBack(k); reason != nil {
			held = append(held, k)
			reasons = append(reasons, reason)
		}
	}
	if len(held) == 0 {
		return
	}
	a.node.Counters.LoadsHeldBack.Add(uint64(len(held)))
	a.release(a.leased(held), false)
	for i, k := range held {
		a.finish(k, result[T]{err: reasons[i]})
	}
	a.flight.Wake()
}

func (a *attempt[T]) reasonToHoldBack(k *keyState[T]) error {
	failure, failed := a.view.lastFailure(k.key())
	if !failed {
		return nil
	}
	since := a.node.Memory.Now() - failure.At
	switch {
	case since < a.view.settings.LoadBackoff:
		return failure.Err
	case since >= failure.Spacing() || a.insists || k.standIn == nil:
		return nil
	case a.view.mayStandIn(&a.caller, k.standIn, a.flight.Number()):
		return errSpacedOut
	}
	return nil
}

// lastFailure returns the failure of key's last load, unless a write has covered the key since that began.
func (v *View[T]) lastFailure(key string) (loading.Failure, bool) {
	failure, failed := v.form.failures.Last(key)
	if failed && v.node.Memory.Superseded(key, failure.Tags, failure.Stamp) {
		v.form.failures.Forget(key)
		return failure, false
	}
	return failure, failed
}
