package read

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/gorgecache/gorge/internal/flight"
	"github.com/gorgecache/gorge/internal/l2"
	"github.com/gorgecache/gorge/internal/waiters"
)

var (
	errAbandoned = fmt.Errorf("gorge: no caller waits for the load: %w", context.Canceled)
	errAborted   = errors.New("gorge: the read was aborted by a panic or Goexit in a callback")
)

// An attempt is the work of one flight. Its fields belong to the goroutine that runs it, but where they say otherwise.
type attempt[T any] struct {
	view    *View[T]
	node    *Node
	request request[T]
	// caller is the one that started the attempt, and may have left.
	caller caller
	flight *flight.Flight[terms, status[T]]
	keys   []keyState[T]

	// refreshing is set for a background refresh, to which a value in its refresh window is a miss.
	refreshing bool
	// insists is set if the caller has found that it cannot do with a stale value.
	insists bool

	// ctx has the first caller's values, and ends with the attempt or the node. Any goroutine may cancel it.
	// It is made when the attempt gets its own goroutine.
	ctx    context.Context
	cancel context.CancelCauseFunc
	// forRedis is the context of askRedis: the caller's while that looks, and then ctx under [transport.Inline].
	forRedis context.Context
	// atRedis is set during askRedis. Its lock keeps this goroutine there while overdue acts in its place.
	atRedis struct {
		sync.Mutex
		asking bool
	}
	// storing holds the entries while they are on their way to Redis, for overdue. It is not changed during askRedis.
	storing *entries[T]

	holder l2.Holder
	// mayHoldLeases is set once a look has been cut short, and so may have taken leases that no reading shows.
	mayHoldLeases bool
	// tokens are those of the request's tags, as last read.
	tokens l2.Tags
	waiter *waiters.Waiter
	// waitsUntil is when the attempt stops waiting for leases. It is set with waiter.
	waitsUntil time.Duration
	// unfinishedErr is for the keys that are left when run ends.
	unfinishedErr error
}

// A keyState is one key of an attempt.
type keyState[T any] struct {
	index int // in the flight
	state state
	// reading is what Redis last said. Its Key is always set.
	reading l2.Reading
	standIn *result[T]

	// holders are those whose leases the key has waited for. The last one's ends at leaseEnds, unless it is renewed.
	holders   []l2.Holder
	leaseEnds time.Duration
	// changes counts the times that the entry changed between a look and the lease.
	changes int
}

func (k *keyState[T]) key() string { return k.reading.Key }

// newAttempt returns an attempt with room for so many keys. The caller holds group's lock until it has added them.
func (v *View[T]) newAttempt(group *flight.Group[terms, status[T]], req request[T], by caller, how way, keys int) *attempt[T] {
	n := v.node
	a, reused := v.form.spareAttempts.Get().(*attempt[T])
	if !reused {
		a = new(attempt[T])
	}
	*a = attempt[T]{view: v, node: n, request: req, caller: by, keys: slices.Grow(a.keys, keys), unfinishedErr: errAborted}
	info := terms{stamp: n.Memory.Stamp(), tags: req.tags, lasts: v.settings.LoadTimeout, way: how}
	if v.limiter != nil {
		info.lasts *= 2 // it may wait as long for its turn
	}
	a.flight = group.New(info, keys, &n.abandoned, func() { a.abort(errAbandoned) })
	if n.Store != nil {
		a.holder = n.Store.NewLeaseHolder()
	}
	return a
}

func (a *attempt[T]) add(key string, first status[T]) flight.Place[terms, status[T]] {
	a.keys = append(a.keys, keyState[T]{index: len(a.keys), state: first.state, reading: l2.Reading{Key: key}})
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

// move gives k a new state, and shows that and its stand-in to the callers.
func (a *attempt[T]) move(k *keyState[T], to state) {
	k.state = to
	a.flight.Update(k.index, func(s *status[T]) {
		s.state = to
		s.standIn = k.standIn
	})
}

// finish gives k's callers their result, as of the flight's next Wake. A record that belongs in L1 is there already.
func (a *attempt[T]) finish(k *keyState[T], r result[T]) {
	a.publish(k.index, r)
	a.forget(k)
}

// forget is the part of finish that belongs to the attempt's goroutine.
func (a *attempt[T]) forget(k *keyState[T]) {
	k.state = done
	if a.waiter != nil {
		a.waiter.Unwatch(k.key())
	}
}

// publish is the part of finish that any goroutine may do.
func (a *attempt[T]) publish(index int, r result[T]) {
	a.flight.Finish(index, func(s *status[T]) {
		s.state = done
		s.result = r
	})
}

// fail finishes keys with err, and lets others have their leases.
func (a *attempt[T]) fail(keys []*keyState[T], err error) {
	//guard:release-on-failure skip -> read.TestWaiterIsWokenHoweverTheLoadEnds/fails
	a.release(a.leased(keys), false)
	for _, k := range keys {
		a.finish(k, result[T]{err: err})
	}
	a.flight.Wake()
}

// abort ends the attempt for its callers, whatever its goroutine is doing. Any goroutine may call it.
func (a *attempt[T]) abort(cause error) {
	a.flight.FinishAll(func(s *status[T]) {
		s.state = done
		s.result = result[T]{err: cause}
	})
	a.cancel(cause)
}

// askRedis runs calls to Redis. Making them on this goroutine saves two hand-overs each.
func (a *attempt[T]) askRedis(calls func(context.Context)) {
	a.setAsking(true)
	defer a.setAsking(false)
	calls(a.forRedis)
}

func (a *attempt[T]) setAsking(asking bool) {
	a.atRedis.Lock()
	defer a.atRedis.Unlock()
	a.atRedis.asking = asking
}

// overdue is called, on another goroutine, when the Redis client keeps this one past the timeout.
// The callers get what has been loaded, or else go on without Redis.
func (a *attempt[T]) overdue(error) {
	a.atRedis.Lock()
	defer a.atRedis.Unlock()
	if !a.atRedis.asking {
		return // the client has returned meanwhile
	}
	if a.storing != nil {
		//guard:stuck-store skip -> TestReadGoesOnWhileTheClientIsStuck/store
		a.handOut(a.storing, nil)
	}
	//guard:stuck-look skip -> TestReadGoesOnWhileTheClientIsStuck/look
	a.abort(errRedisStuck)
}

// end runs however run ends, even by Goexit.
func (a *attempt[T]) end() {
	if a.waiter != nil {
		a.waiter.Close()
	}
	a.release(a.leased(a.in(loadingShared, loadingLocal)), false)
	a.abort(a.unfinishedErr)
	if a.mayHoldLeases {
		a.abandonLeases()
	}
	if a.refreshing {
		<-a.node.refreshSlots
	}
}
