package read

import (
	"context"
	"slices"
	"time"

	"github.com/gorgecache/gorge/internal/l2"
	"github.com/gorgecache/gorge/internal/tasks"
)

const (
	// After this many holders have left nothing usable, a waiter loads without a lease.
	maxFailedHolders = 2
	// After finding the entry changed this often between a look and the lease, likewise.
	maxChanges = 8
)

// takeLeases asks for the leases of the missing keys. Each is then to be loaded, waited for, or looked at again.
func (a *attempt[T]) takeLeases() {
	keys := a.in(missing)
	if len(keys) == 0 {
		return
	}
	a.beginWaiting()
	now := a.node.Memory.Now()
	var lookups []*l2.Lookup
	for _, k := range keys {
		// Listen before asking, or the message could come in between.
		a.waiter.Watch(k.keyInRedis())
		if k.stillWaits(now) {
			a.waitOrLoad(k)
		} else {
			lookups = append(lookups, &k.lookup)
		}
	}
	if len(lookups) == 0 {
		return
	}

	a.node.Store.TakeLeases(a.ctx, lookups, a.lease)
	now = a.node.Memory.Now()
	for _, k := range a.in(missing) {
		switch holder := k.lookup.Holder; {
		case k.lookup.Err != nil:
			a.move(k, loadingLocal)
		case holder == "" && k.changes < maxChanges:
			k.changes++
			a.move(k, looking)
		case holder == "" || holder == a.lease.Holder:
			a.move(k, loadingShared)
		default:
			k.leaseEnds = now + k.lookup.LeaseLeft
			a.waitOrLoad(k)
		}
	}
}

func (a *attempt[T]) beginWaiting() {
	if a.waiter != nil {
		return
	}
	n := a.node
	a.waiter = n.LeaseWaiters.NewWaiter()
	// No lease lasts longer than its load, unless it is damaged.
	maxWait := min(n.MaxLeaseWait, maxFailedHolders*(a.view.settings.LoadTimeout+a.lease.TTL))
	if a.skipsWaiting {
		maxWait = 0
	}
	a.waitsUntil = n.Memory.Now() + maxWait
}

// stillWaits reports whether a look has shown the same lease as before, whose holder knows that it must send a message.
func (k *keyState[T]) stillWaits(now time.Duration) bool {
	return len(k.holders) > 0 && k.lookup.Holder == k.holders[len(k.holders)-1] && now < k.leaseEnds
}

func (a *attempt[T]) waitOrLoad(k *keyState[T]) {
	holder := k.lookup.Holder
	if !slices.Contains(k.holders, holder) {
		k.holders = append(k.holders, holder)
	}
	switch {
	case len(k.holders) > maxFailedHolders || a.node.Memory.Now() >= a.waitsUntil:
		a.move(k, loadingShared)
	//guard:keep-waiting-for-own-node false -> TestLoaderKeepsWaitingForItsOwnNode
	case a.node.Store.IsOurs(holder):
		a.move(k, waitingHere)
	default:
		a.move(k, waitingForPeer)
	}
}

// awaitLeases waits for a message, for its turn to poll, or for the end of a lease. The keys concerned
// are then to be looked at again. It reports false if the attempt has ended, as it does once no caller is left.
func (a *attempt[T]) awaitLeases() bool {
	n := a.node
	waiting := a.in(waitingHere, waitingForPeer)
	firstEnd := a.waitsUntil
	for _, k := range waiting {
		firstEnd = min(firstEnd, k.leaseEnds)
	}
	now := n.Memory.Now()
	timeout := min(max(firstEnd-now, n.PollInterval), a.waitsUntil-now)

	a.flight.RequireCallers(true)
	alive := tasks.Sleep(a.ctx, timeout, a.waiter.Signal())
	a.flight.RequireCallers(false)

	woken := a.waiter.TakeWoken()
	slices.Sort(woken)
	now = n.Memory.Now()
	for _, k := range waiting {
		_, wasWoken := slices.BinarySearch(woken, k.keyInRedis())
		if wasWoken || now >= min(k.leaseEnds, a.waitsUntil) {
			k.state = looking // its callers see it as waiting until there is news
		}
	}
	return alive
}

// leased returns those of keys whose lease the attempt holds.
func (a *attempt[T]) leased(keys []*keyState[T]) (names []string) {
	for _, k := range keys {
		if a.holds(k) {
			names = append(names, k.keyInRedis())
		}
	}
	return names
}

func (a *attempt[T]) holds(k *keyState[T]) bool {
	return k.lookup.Holder != "" && k.lookup.Holder == a.lease.Holder
}

// releaseLeases gives them up. With discard, the old values beside them go too.
func (a *attempt[T]) releaseLeases(keys []string, discard bool) {
	if len(keys) > 0 {
		a.node.Store.ReleaseLeases(context.WithoutCancel(a.ctx), keys, a.lease, discard)
	}
}

// renewLeases renews those of keys, and the tokens of the request's tags, until stop is called.
func (a *attempt[T]) renewLeases(keys []*keyState[T]) (stop func()) {
	leased := a.leased(keys)
	if len(leased) == 0 {
		return func() {}
	}
	took := a.node.Memory.Now() - a.leasedAt
	lease := a.node.Store.Shorten(a.lease, took)
	interval := max(lease.TTL/3, time.Millisecond)
	first := interval - took
	if lease.TTL < a.lease.TTL {
		first = 0 // a large batch has asked for the worst case, which its peers should not wait out if this node dies
	}
	return tasks.Renew(a.ctx, first, interval, func(ctx context.Context) error {
		//guard:lease-renewal zero arg 2 -> TestCrowdSharesOneSlowLoad
		a.node.Store.RenewLeases(ctx, leased, a.request.tags, lease)
		return nil // one that fails is made up for by the next, and a Redis in trouble gets no more than that
	})
}
