package read

import (
	"context"

	"github.com/gorgecache/gorge/internal/l2"
	"github.com/gorgecache/gorge/internal/stats"
	"github.com/gorgecache/gorge/internal/write"
)

// lookInL1 finishes the keys that another flight has put into L1 since the
// caller looked there. An expired value is kept, in case the load fails.
func (a *attempt[T]) lookInL1() {
	defer a.wakeIfFinished()
	for i := range a.keys {
		k := &a.keys[i]
		item := a.view.findInL1("", k.key)
		if item == nil || k.state != looking {
			continue
		}
		now := a.node.Memory.Moment()
		switch {
		case !a.caller.mayHaveAt(&item.Entry, originL1, now):
		//guard:depart-rechecks-l1 false -> TestValueArrivesBetweenMissAndFlight
		case a.view.isLive(item, now.Time) && !a.isRefresh:
			a.finish(k, result[T]{cached: item, source: stats.L1})
		case now.Time < item.KeepUntil:
			k.setStale(result[T]{cached: item, source: stats.L1})
			a.move(k, looking)
		}
	}
}

// lookInRedis reads the keys that are looking, and the tokens of the request's tags, in one round trip.
// A key that Redis does not have at all is leased to this attempt by the same command.
func (a *attempt[T]) lookInRedis(ctx context.Context) {
	defer a.wakeIfFinished()
	keys := a.in(looking)
	trust := a.node.Trust()
	lookups := a.lookupsFor(keys, trust)
	if len(lookups) == 0 {
		return
	}
	if a.lease.Holder == "" {
		a.lease = a.node.Store.NewLease(len(a.keys), len(a.request.tags))
	}
	a.leasedAt = trust.Stamp.Time

	tokens, tagsErr := a.node.Store.Claim(ctx, lookups, a.request.tags, a.lease)
	if second := a.view.turnToSecondKeys(lookups); len(second) > 0 {
		_, _ = a.node.Store.Claim(ctx, second, nil, a.lease) // with no tags it has no result but those in the lookups
	}

	if ctx.Err() != nil {
		//guard:left-look-frees-its-lease skip -> TestCallerLeavesDuringItsOwnLook/single/refused
		a.mayHoldLeases = true
		//guard:left-look-is-repeated false -> TestCallerLeavesDuringItsOwnLook/single/miss
		if !a.isStarted() {
			a.view.shared.lastLookHit.Store(false)
			return // the caller has left its own look, which the attempt's goroutine will repeat
		}
	}
	a.noteLook(lookups)
	if tagsErr == nil {
		a.tokens = tokens
	}
	for _, k := range keys {
		if k.state == looking {
			a.takeLookup(k, trust, tagsErr == nil)
		}
	}
}

// lookupsFor returns those of the keys that Redis is to be asked for. The others can only be loaded for this node.
func (a *attempt[T]) lookupsFor(keys []*keyState[T], trust write.Trust) []*l2.Lookup {
	lookups := make([]*l2.Lookup, 0, len(keys))
	for _, k := range keys {
		//guard:distrust-before-fetch drop operand 2 -> TestQueuedKeyIsNotAskedOfRedis
		if a.view.readsRedis && trust.Believes(k.key, a.request.tags) {
			k.lookup.Key = k.key
			lookups = append(lookups, &k.lookup)
		} else {
			a.move(k, loadingLocal)
		}
	}
	return lookups
}

func (a *attempt[T]) takeLookup(k *keyState[T], trust write.Trust, hasTagTokens bool) {
	if k.lookup.Err != nil {
		a.move(k, loadingLocal)
		return
	}
	found := a.view.fromRedis(k.key, &k.lookup, trust.Stamp)
	k.lookup.Value = nil // it holds the whole reply
	item := found.cached
	//guard:distrust-fetched-tags false -> write.TestL2IsNotTrustedForARefusedWrite/InvalidateTags
	if item != nil && !trust.Believes(item.Key, item.Tags) {
		a.move(k, loadingLocal)
		return
	}
	//guard:refresh-looks-in-l2 drop operand 4 -> TestRefreshFindsWhatAPeerHasLoaded
	if item != nil && k.lookup.Remaining > 0 && (!a.isRefresh || !a.view.isDue(item, trust.Stamp.Time)) {
		a.view.putInL1(item)
		a.view.shared.failures.Forget(k.key)
		a.finish(k, found)
		return
	}

	// What Redis holds, even if that is nothing, overrules an expired copy in L1.
	//guard:redis-overrules-stale-value replace with func() { if item != nil { _ } }() -> TestRedisOverrulesAStaleValueFromL1
	k.setStale(found)
	switch {
	case !hasTagTokens:
		a.move(k, loadingLocal)
	case k.lookup.Holder == a.lease.Holder:
		a.move(k, loadingShared)
	default:
		a.move(k, missing)
	}
}

// setStale keeps old in case the key's load fails, or leaves it with nothing if old has no value.
func (k *keyState[T]) setStale(old result[T]) {
	if old.cached == nil || old.cached.absent {
		k.stale = nil
		return
	}
	stale := old
	stale.isStale = true
	k.stale = &stale
}

func (a *attempt[T]) wakeIfFinished() {
	if a.has(done) {
		a.flight.Wake()
	}
}
