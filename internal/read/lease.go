package read

import (
	"context"
	"slices"
	"sync"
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

// lease asks for the leases of the missing keys. Each is then to be loaded, waited for, or looked at again.
func (a *attempt[T]) lease() {
	keys := a.in(missing)
	if len(keys) == 0 {
		return
	}
	a.beginWaiting()
	now := a.node.Memory.Now()
	var readings []*l2.Reading
	for _, k := range keys {
		// Listen before asking, or the message could come in between.
		a.waiter.Watch(k.key())
		if k.stillWaits(now) {
			a.waitOrLoad(k)
		} else {
			readings = append(readings, &k.reading)
		}
	}
	if len(readings) == 0 {
		return
	}

	a.askRedis(func(ctx context.Context) { a.node.Store.Lease(ctx, readings, a.holder) })
	now = a.node.Memory.Now()
	for _, k := range a.in(missing) {
		switch holder := k.reading.Holder; {
		case k.reading.Err != nil:
			a.move(k, loadingLocal)
		case holder == "" && k.changes < maxChanges:
			k.changes++
			a.move(k, looking)
		case holder == "" || holder == a.holder:
			a.move(k, loadingShared)
		default:
			k.leaseEnds = now + k.reading.LeaseLeft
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
	patience := min(n.LeasePatience, maxFailedHolders*(a.view.settings.LoadTimeout+n.LeaseTTL))
	if a.flight.Info.way == withoutWaiting {
		patience = 0
	}
	a.waitsUntil = n.Memory.Now() + patience
}

// stillWaits reports whether a look has shown the same lease as before, whose holder knows that it must send a message.
func (k *keyState[T]) stillWaits(now time.Duration) bool {
	return len(k.holders) > 0 && k.reading.Holder == k.holders[len(k.holders)-1] && now < k.leaseEnds
}

func (a *attempt[T]) waitOrLoad(k *keyState[T]) {
	holder := k.reading.Holder
	if !slices.Contains(k.holders, holder) {
		k.holders = append(k.holders, holder)
	}
	switch {
	case len(k.holders) > maxFailedHolders || a.node.Memory.Now() >= a.waitsUntil:
		a.move(k, loadingShared)
	//guard:no-tiring-of-own-node false -> TestLoaderDoesNotTireOfItsOwnNode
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
		_, wasWoken := slices.BinarySearch(woken, k.key())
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
			names = append(names, k.key())
		}
	}
	return names
}

func (a *attempt[T]) holds(k *keyState[T]) bool {
	return a.holder != "" && k.reading.Holder == a.holder
}

// release gives up leases. With discard, the old values beside them go too. Any goroutine may call it.
func (a *attempt[T]) release(keys []string, discard bool) {
	if len(keys) > 0 {
		a.node.Store.Release(context.WithoutCancel(a.ctx), keys, a.holder, discard)
	}
}

// abandonLeases has any lease that the attempt holds freed in the background.
func (a *attempt[T]) abandonLeases() {
	keys := make([]string, len(a.keys))
	for i := range a.keys {
		keys[i] = a.keys[i].key()
	}
	a.node.Store.Abandon(keys, a.holder)
}

// A renewal keeps leases, and the tokens of the request's tags, from expiring during a load.
type renewal struct {
	mu    sync.Mutex
	timer *time.Timer // nil once it is stopped
}

// renew renews the leases of keys until it is stopped. The result is nil if there are none.
func (a *attempt[T]) renew(keys []string) *renewal {
	if len(keys) == 0 {
		return nil
	}
	n := a.node
	interval := max(n.LeaseTTL/3, time.Millisecond)
	r := new(renewal)
	r.mu.Lock()
	defer r.mu.Unlock()
	r.timer = time.AfterFunc(interval, func() {
		//guard:lease-renewal zero arg 2 -> TestCrowdSharesOneSlowLoad
		n.Store.Renew(a.ctx, keys, a.request.tags, a.holder, n.LeaseTTL)
		r.mu.Lock()
		defer r.mu.Unlock()
		if r.timer != nil && a.ctx.Err() == nil {
			r.timer.Reset(interval)
		}
	})
	return r
}

func (r *renewal) stop() {
	if r == nil {
		return
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.timer.Stop()
	r.timer = nil
}
