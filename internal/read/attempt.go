package read

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/gorgecache/gorge/internal/flight"
	"github.com/gorgecache/gorge/internal/format"
	"github.com/gorgecache/gorge/internal/l2"
	"github.com/gorgecache/gorge/internal/waiters"
)

var (
	errAbandoned = fmt.Errorf("gorge: no caller waits for the load: %w", context.Canceled)
	errAborted   = errors.New("gorge: the read was aborted by a panic or Goexit in a callback")
)

// An attempt is the work of one flight. One goroutine owns it at a time: its first caller's, until start gives it one of its own.
// Other goroutines see only the flight, and may only call abort.
type attempt[T any] struct {
	view    *View[T]
	node    *Node
	request request[T]
	// caller is the one that started the attempt, and may have left.
	caller caller
	flight *flight.Flight[flightInfo, status[T]]
	keys   []keyState[T]

	// isRefresh is set for a background refresh, to which a value in its refresh window is a miss.
	isRefresh bool
	// isMerged is set if it has the keys of several calls.
	isMerged bool
	// refusesStale is set if the caller has found that it cannot do with a stale value.
	refusesStale bool
	// skipsWaiting is set if the caller has waited long enough for another node's lease.
	skipsWaiting bool

	// ctx has the first caller's values, and ends with the attempt or the node. It is nil until start.
	ctx    context.Context
	cancel func(cause error)

	// lease is the zero Lease until Redis is first asked.
	lease l2.Lease
	// leasedAt is when that was.
	leasedAt time.Duration
	// mayHoldLeases is set once a look has been cut short, and so may have taken leases that no lookup shows.
	mayHoldLeases bool
	// tokens are those of the request's tags, as last read.
	tokens format.Tags
	waiter *waiters.Waiter
	// waitsUntil is when the attempt stops waiting for leases. It is set with waiter.
	waitsUntil time.Duration
	// unfinishedErr is for the keys that are left when the attempt ends.
	unfinishedErr error
}

// A keyState is one key of an attempt.
type keyState[T any] struct {
	key   string
	index int // in the flight
	state state
	// lookup is what Redis last said. Its Key is always set, and may be the second key.
	lookup l2.Lookup
	// stale is an expired value that may be served if the load fails or is slow, or nil.
	stale *result[T]

	// holders are those whose leases the key has waited for. The last one's ends at leaseEnds, unless it is renewed.
	holders   []format.Holder
	leaseEnds time.Duration
	// changes counts the times that the entry changed between a look and the lease.
	changes int
}

// newAttempt returns an attempt with room for so many keys. The caller holds group's lock until it has added them.
func (v *View[T]) newAttempt(group *flight.Group[flightInfo, status[T]], req request[T], by caller, keys int) *attempt[T] {
	n := v.node
	a := &attempt[T]{view: v, node: n, request: req, caller: by, keys: make([]keyState[T], 0, keys), unfinishedErr: errAborted}
	info := flightInfo{stamp: n.Memory.Stamp(), tags: req.tags, timeout: v.settings.LoadTimeout}
	if v.limiter != nil {
		info.timeout *= 2 // it may wait as long for its turn
	}
	a.flight = group.New(info, keys, &n.abandoned, func() { a.abort(errAbandoned) })
	return a
}

func (a *attempt[T]) add(key string, first status[T]) flight.Place[flightInfo, status[T]] {
	a.keys = append(a.keys, keyState[T]{key: key, index: len(a.keys), state: first.state, lookup: l2.Lookup{Key: key}})
	return a.flight.Add(key, first, first.state != loadingPrivate)
}

func (a *attempt[T]) has(states ...state) bool {
	for i := range a.keys {
		if slices.Contains(states, a.keys[i].state) {
			return true
		}
	}
	return false
}

// in returns the keys that are in one of states.
func (a *attempt[T]) in(states ...state) (keys []*keyState[T]) {
	for i := range a.keys {
		if !slices.Contains(states, a.keys[i].state) {
			continue
		}
		if keys == nil {
			keys = make([]*keyState[T], 0, len(a.keys)-i)
		}
		keys = append(keys, &a.keys[i])
	}
	return keys
}

// move gives k a new state, and shows that and its stale value to the callers.
func (a *attempt[T]) move(k *keyState[T], to state) {
	k.state = to
	a.flight.Update(k.index, func(s *status[T]) {
		s.state = to
		s.stale = k.stale
	})
}

// finish gives k's callers their result, as of the flight's next Wake. A value that belongs in L1 is there already.
func (a *attempt[T]) finish(k *keyState[T], r result[T]) {
	k.state = done
	a.flight.Finish(k.index, func(s *status[T]) {
		s.state = done
		s.result = r
	})
	if a.waiter != nil {
		a.waiter.Unwatch(k.keyInRedis())
	}
}

// fail finishes keys with err, and lets others have their leases.
func (a *attempt[T]) fail(keys []*keyState[T], err error) {
	//guard:release-on-failure skip -> read.TestWaiterIsWokenHoweverTheLoadEnds/fails
	a.releaseLeases(a.leased(keys), false)
	for _, k := range keys {
		a.finish(k, result[T]{err: err})
	}
	a.flight.Wake()
}

// abort ends the attempt for its callers, whatever its goroutine is doing. Any goroutine may call it.
func (a *attempt[T]) abort(cause error) {
	a.flight.FinishAll(func(s *status[T]) {
		//guard:waiting-key-is-not-at-fault false -> TestABadKeyFailsNoCallerThatWaitsForAPeer
		if a.isMerged && (s.state == waitingHere || s.state == waitingForPeer) {
			s.isLoadShared = true
		}
		s.state = done
		s.result = result[T]{err: cause}
	})
	a.cancel(cause)
}

// end runs however the attempt ends, even by Goexit.
func (a *attempt[T]) end() {
	if a.waiter != nil {
		a.waiter.Close()
	}
	a.releaseLeases(a.leased(a.in(loadingShared, loadingLocal)), false)
	a.abort(a.unfinishedErr)
	if a.mayHoldLeases {
		for i := range a.keys {
			a.node.Store.AbandonLease(a.keys[i].keyInRedis(), a.lease)
		}
	}
	if a.isRefresh {
		<-a.node.refreshSlots
	}
}
