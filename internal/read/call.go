package read

import (
	"context"
	"errors"
	"time"

	"github.com/gorgecache/gorge/internal/errs"
	"github.com/gorgecache/gorge/internal/flight"
	"github.com/gorgecache/gorge/internal/loading"
)

const (
	// From this round on, a caller joins no flight, so that it is sure to get a result that it may have.
	firstUnsharedRound = 3
	// maxNestedWait is how long a read inside a loader waits for another node, which may be waiting for that loader.
	maxNestedWait = time.Second
)

// These are never returned to a caller. Each makes it try again.
var (
	errWaitedTooLong    = errors.New("another node has held the lease for too long")
	errServeStale       = errors.New("the load was skipped, since a stale value was at hand")
	errSharedLoadFailed = errors.New("a load of several callers' keys has failed")
)

func asksForRetry(err error) bool {
	//nolint:errorlint // These are never wrapped, and a loader's error must not be asked.
	return err == errWaitedTooLong || err == errServeStale || err == errSharedLoadFailed
}

// A call is the part of a Fetch or a Get, of one key or many, that goes past L1.
type call[T any] struct {
	caller
	view    *View[T]
	request request[T]

	// isPrivate is set if the keys are to be loaded for this call alone.
	isPrivate bool

	round int
	// skipsWaiting is set for the round after one in which a key has waited too long for another node.
	skipsWaiting bool
	// lastFlight is the number of the newest flight that began before the call.
	lastFlight uint64
	// leaveGathering is set for a Loader's call.
	leaveGathering func()

	// The rest is set for a read inside a loader.

	// circular holds the keys whose load is waiting for that loader.
	circular   map[string]bool
	leaveGraph func()
	roundBegan time.Duration
}

// A want is one key of a call.
type want[T any] struct {
	// key is whole, and empty if L1 has answered.
	key string
	// open is set until the key has its final result.
	open bool
	// own is set if place is in a flight that this call started.
	own    bool
	place  flight.Place[flightInfo, status[T]]
	result result[T]
	// load is the run of a loader that the key has last waited for, or nil.
	load *loading.Load
}

func (w *want[T]) origin() origin { return w.result.originIn(w.place.Flight.Number()) }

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
	c.lastFlight = flight.Newest()
	if c.load != nil && !c.request.isGet() {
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

// end counts the results, and tells the loader around the call what it has read.
func (c *call[T]) end(wanted []want[T]) {
	if c.leaveGathering != nil {
		c.leaveGathering()
	}
	if c.leaveGraph != nil {
		c.leaveGraph()
	}
	for i := range wanted {
		if wanted[i].key != "" {
			c.view.countResult(&c.caller, wanted[i].key, &wanted[i].result)
		}
	}
	if c.load != nil {
		c.noteResults(wanted)
	}
}

// failOpen ends the keys that have no result yet with the error of the caller's context.
func failOpen[T any](wanted []want[T], err error) {
	for i := range wanted {
		if wanted[i].open {
			wanted[i].result = result[T]{err: err, callerHasLeft: true}
		}
	}
}

// await waits for w's result, or for a reason to do without it.
func (c *call[T]) await(ctx context.Context, w *want[T]) result[T] {
	var softTimeout, nestedTimeout <-chan time.Time
	var isSlow, isOverdue bool
	for {
		status, changed := w.place.State(isSlow || isOverdue)
		w.load = status.load
		if changed == nil {
			return c.resultOrStale(w, &status)
		}
		if isSlow && c.mayServeStale(w, status.stale) {
			return *status.stale
		}
		//guard:stop-waiting-for-a-peer false -> TestLoadersThatFetchEachOtherFinish/two
		if isOverdue && status.state == waitingForPeer {
			return result[T]{err: errWaitedTooLong}
		}
		if timeout := c.view.settings.SoftTimeout; timeout > 0 && softTimeout == nil {
			softTimeout = c.alarm(c.arrival.Time + timeout)
		}
		if c.load != nil && nestedTimeout == nil {
			nestedTimeout = c.alarm(c.roundBegan + maxNestedWait)
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return result[T]{err: ctx.Err(), callerHasLeft: true}
		case <-c.node.Life.Done():
			return result[T]{err: errs.ErrClosed}
		case <-softTimeout:
			isSlow = true
		case <-nestedTimeout:
			isOverdue = true
		}
	}
}

// alarm returns a channel that delivers once, at the given time on the node's clock.
func (c *call[T]) alarm(at time.Duration) <-chan time.Time {
	return time.After(at - c.node.Memory.Now())
}

func (c *call[T]) resultOrStale(w *want[T], finished *status[T]) result[T] {
	got := finished.result
	switch {
	case got.cached != nil:
		return got
	case c.node.isClosed():
		return result[T]{err: errs.ErrClosed}
	case c.mayServeStale(w, finished.stale):
		return *finished.stale
	//guard:one-bad-key false -> TestOneBadKeyFailsNoOtherCaller
	case finished.isLoadShared:
		return result[T]{err: errSharedLoadFailed}
	}
	return got
}

func (c *call[T]) mayServeStale(w *want[T], old *result[T]) bool {
	return old != nil && c.view.mayServeStale(&c.caller, old, w.place.Flight.Number())
}

// mayServeStale judges an expired value as of now, not as of the caller's arrival: a write during the load rules it out.
func (v *View[T]) mayServeStale(c *caller, old *result[T], flight uint64) bool {
	now := v.node.Memory.Moment()
	window := v.settings.StaleIfError
	//guard:stale-value-from-l2 replace arg 3 of operand 3 with c.arrival -> TestValueInvalidatedDuringTheLoadIsNotServedStale
	//guard:stale-value-window drop operand 2 -> TestAStaleValueHasALimit
	//guard:stale-value-from-l1 replace operand 3 with old.originIn(flight).fromL1 || _ -> TestAStaleValueObeysMaxStaleness
	return window > 0 && now.Time < old.cached.expires+window && c.mayHaveAt(&old.cached.Entry, old.originIn(flight), now)
}

// sharesFailure reports whether the caller takes the error of a flight that it joined.
// One key's callers do. A batch has a loader of its own to try, and a Loader's call never takes an error that may be another key's.
func (c *call[T]) sharesFailure(ctx context.Context, w *want[T]) bool {
	if c.request.loadMany == nil || ctx.Err() != nil || c.node.isClosed() {
		return true
	}
	mayBeAnothers := c.request.gatherer != nil && w.load != nil && len(w.load.Keys) > 1
	//guard:bad-key-in-a-second-try drop operand 2 -> TestABadKeyFailsNoCallerThatJoinsItsSecondTry
	return c.round > 0 && !mayBeAnothers
}
