package read

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/gorgecache/gorge/internal/errs"
	"github.com/gorgecache/gorge/internal/flight"
	"github.com/gorgecache/gorge/internal/l1"
)

const (
	// From this round on, a caller joins no flight, so that it is sure to get a result that it may have.
	lastSharedRound = 3
	// nestedPatience is how long a read inside a loader waits for another node, which may be waiting for that loader.
	nestedPatience = time.Second
)

// These are never returned to a caller. Each makes it try again in another way.
var (
	errTiredOfWaiting = errors.New("another node has held the lease for too long")
	errRedisStuck     = errors.New("the Redis client has not returned within the timeout")
	errSpacedOut      = errors.New("the load was skipped, since a stale value was at hand")
)

func mustTryAnotherWay(err error) bool {
	//nolint:errorlint // These are never wrapped, and a loader's error must not be asked.
	return err == errTiredOfWaiting || err == errRedisStuck || err == errSpacedOut
}

// A call is the part of a Fetch or FetchMany that goes past L1.
type call[T any] struct {
	caller
	view    *View[T]
	request request[T]

	round int
	// way is how the flights of this round go about it.
	way way
	// circular holds the keys whose load is waiting for the loader that makes this call.
	circular   map[string]bool
	leaveGraph func()
	// roundBegan is set for a read inside a loader.
	roundBegan time.Duration
}

// A way is how far an attempt relies on Redis and on the other nodes.
type way uint8

const (
	usual way = iota
	withoutWaiting
	withoutRedis
)

// A want is one key of a call.
type want[T any] struct {
	// key is whole, and empty if L1 has answered.
	key string
	// open is set until the key has its final result.
	open bool
	// own is set if place is in a flight that this call started.
	own    bool
	place  flight.Place[terms, status[T]]
	result result[T]
}

// terms are what a caller knows of a flight before it joins.
type terms struct {
	// stamp is from before the flight asked Redis anything.
	stamp l1.Stamp
	tags  []string
	// lasts is the age past which its load must have timed out.
	lasts time.Duration
	way   way
}

// A status is what callers see of one key in a flight.
type status[T any] struct {
	state state
	// standIn is an expired value that may be served if the load fails or is slow, or nil.
	standIn *result[T]
	// replacedExpires is the end of the value that a refresh is to replace.
	replacedExpires time.Duration
	result          result[T]
}

// A result has a record, an error, or both when a loader has said that there is no such record.
type result[T any] struct {
	record *record[T]
	err    error
	// tokens are those of the record's first tags in Redis, as far as they are known.
	tokens []string
	source Source
	stale  bool
	// builtFromMemory is set if the loader read a value that Redis did not vouch for.
	builtFromMemory bool
	// ownerOnly is set for an answer that looks like the loader's mistake.
	ownerOnly bool
}

func (w *want[T]) origin() origin { return w.result.originIn(w.place.Flight.Number()) }

func (r *result[T]) originIn(flight uint64) origin {
	return origin{flight: flight, fromMemory: r.source == FromL1 || r.builtFromMemory}
}

func hasOpen[T any](wanted []want[T]) bool {
	for i := range wanted {
		if wanted[i].open {
			return true
		}
	}
	return false
}

// begin opens the keys that need a result.
func (c *call[T]) begin(wanted []want[T]) {
	for i := range wanted {
		wanted[i].open = wanted[i].key != ""
	}
	if c.load != nil {
		c.enterGraph(wanted)
	}
}

// enterGraph says that the loader around the call waits for its keys, and finds those that it must not wait for.
func (c *call[T]) enterGraph(wanted []want[T]) {
	var keys []string
	for i := range wanted {
		if wanted[i].open {
			keys = append(keys, wanted[i].key)
		}
	}
	c.circular, c.leaveGraph = c.node.loads.Wait(c.load, keys)
}

// end counts the results, and tells the loaders around the call what it has read.
func (c *call[T]) end(wanted []want[T]) {
	if c.leaveGraph != nil {
		c.leaveGraph()
	}
	for i := range wanted {
		w := &wanted[i]
		if w.key == "" {
			continue
		}
		c.view.countResult(&c.caller, &w.result)
		if r := w.result.record; r != nil {
			c.took(&r.Entry, w.result.tokens, w.origin())
		}
	}
}

// failOpen ends the keys that have no result yet with err.
func failOpen[T any](wanted []want[T], err error) {
	for i := range wanted {
		if wanted[i].open {
			wanted[i].result = result[T]{err: err}
		}
	}
}

// joinOrStart gives each open key a place in a flight, and starts one flight for those that can join none.
func (c *call[T]) joinOrStart(ctx context.Context, wanted []want[T]) {
	c.way = c.nextWay(wanted)
	if c.load != nil {
		c.roundBegan = c.node.Memory.Now()
	}
	group := &c.view.form.flights
	if c.way == withoutWaiting {
		group = &c.view.form.takeovers
	}

	var started *attempt[T]
	group.Lock()
	for i := range wanted {
		w := &wanted[i]
		if !w.open {
			continue
		}
		//guard:nested-same-key drop operand 1 -> TestNestedReadOfTheSameKeyRunsItsOwnLoader
		private := c.circular[w.key] || c.node.keepsNothing()
		w.own = private || !c.join(group, w)
		if !w.own {
			continue
		}
		if started == nil {
			started = c.view.newAttempt(group, c.request, c.caller, c.way, len(wanted)-i)
			started.insists = c.round > 0
		}
		first := looking
		if private {
			first = loadingPrivate
		}
		w.place = started.add(w.key, status[T]{state: first})
	}
	group.Unlock()
	switch {
	case started == nil:
	case c.view.expectsHit():
		started.lookThenStart(ctx)
	default:
		started.start(ctx)
	}
}

func (c *call[T]) nextWay(wanted []want[T]) way {
	failedWith := func(err error) bool {
		return slices.ContainsFunc(wanted, func(w want[T]) bool { return w.open && w.result.err == err }) //nolint:errorlint // as in mustTryAnotherWay
	}
	switch {
	case c.round == 0:
		return usual
	case c.way == withoutRedis || failedWith(errRedisStuck):
		return withoutRedis
	case failedWith(errTiredOfWaiting):
		return withoutWaiting
	}
	return usual
}

// join gives w a place in a flight that has begun, if there is one whose result the caller could have.
func (c *call[T]) join(group *flight.Group[terms, status[T]], w *want[T]) (joined bool) {
	if c.round >= lastSharedRound {
		return false
	}
	w.place, joined = group.Join(w.key, func(f *flight.Flight[terms, status[T]], s status[T]) bool {
		switch c.way {
		case withoutWaiting:
			return true // even if it may not have the result, it will then find the value in Redis
		case withoutRedis:
			return (f.Info.way == withoutRedis || s.state >= loadingShared) && c.mayJoin(f, w.key)
		default:
			return c.mayJoin(f, w.key)
		}
	})
	anyRefreshes := len(c.node.refreshSlots) > 0
	if joined || c.way != usual || !anyRefreshes {
		return joined
	}

	refreshes := &c.view.form.refreshes
	refreshes.Lock()
	defer refreshes.Unlock()
	w.place, joined = refreshes.Join(w.key, func(f *flight.Flight[terms, status[T]], s status[T]) bool {
		// A refresh is worth waiting for only once the value that it replaces has expired.
		return c.arrival.Time >= s.replacedExpires && c.mayJoin(f, w.key)
	})
	return joined
}

func (c *call[T]) mayJoin(f *flight.Flight[terms, status[T]], key string) bool {
	//guard:join-timed-out false -> TestNobodyJoinsALoadPastItsTimeout
	if c.arrival.Time-f.Info.stamp.Time >= f.Info.lasts {
		return false
	}
	expected := l1.Entry{Key: key, Tags: f.Info.tags, Stamp: f.Info.stamp}
	return c.mayHave(&expected, origin{flight: f.Number()})
}

// await waits for w's result, or for a reason to do without it.
func (c *call[T]) await(ctx context.Context, w *want[T]) result[T] {
	var softTimeout, patience <-chan time.Time
	var slow, tired bool
	for {
		status, changed := w.place.State(slow || tired)
		if changed == nil {
			return c.resultOrStandIn(w, &status)
		}
		if slow && c.mayStandIn(w, status.standIn) {
			return *status.standIn
		}
		//guard:tire-of-a-peer false -> TestLoadersThatFetchEachOtherFinish/two
		if tired && status.state == waitingForPeer {
			return result[T]{err: errTiredOfWaiting}
		}
		if timeout := c.view.settings.SoftTimeout; timeout > 0 && softTimeout == nil {
			softTimeout = c.alarm(c.arrival.Time + timeout)
		}
		if c.load != nil && patience == nil {
			patience = c.alarm(c.roundBegan + nestedPatience)
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return result[T]{err: ctx.Err()}
		case <-c.node.Life.Done():
			return result[T]{err: errs.ErrClosed}
		case <-softTimeout:
			slow = true
		case <-patience:
			tired = true
		}
	}
}

// alarm returns a channel that delivers once, at the given time on the node's clock.
func (c *call[T]) alarm(at time.Duration) <-chan time.Time {
	return time.After(at - c.node.Memory.Now())
}

func (c *call[T]) resultOrStandIn(w *want[T], finished *status[T]) result[T] {
	got := finished.result
	switch {
	case got.record != nil:
		return got
	case c.node.closed():
		return result[T]{err: errs.ErrClosed}
	case got.err != errRedisStuck && c.mayStandIn(w, finished.standIn): //nolint:errorlint // as in mustTryAnotherWay
		return *finished.standIn
	}
	return got
}

func (c *call[T]) mayStandIn(w *want[T], old *result[T]) bool {
	return old != nil && c.view.mayStandIn(&c.caller, old, w.place.Flight.Number())
}

// mayStandIn judges an expired value as of now, not as of the caller's arrival: a write during the load rules it out.
func (v *View[T]) mayStandIn(c *caller, old *result[T], flight uint64) bool {
	now := v.node.Memory.Moment()
	window := v.settings.StaleIfError
	//guard:stand-in-from-l2 replace arg 3 of operand 3 with c.arrival -> TestValueInvalidatedDuringTheLoadDoesNotStandIn
	//guard:stand-in-window drop operand 2 -> TestStandInHasALimit
	//guard:stand-in-from-l1 replace operand 3 with old.source == FromL1 || _ -> TestStandInObeysMaxStaleness
	return window > 0 && now.Time < old.record.expires+window && c.mayHaveAt(&old.record.Entry, old.originIn(flight), now)
}

// sharesFailure reports whether the caller takes the error of a flight that it joined.
// One key's callers do. A batch has a loader of its own to try.
func (c *call[T]) sharesFailure(ctx context.Context) bool {
	return c.request.loadMany == nil || c.round > 0 || ctx.Err() != nil || c.node.closed()
}
