package read

import (
	"context"
	"slices"

	"github.com/gorgecache/gorge/internal/flight"
	"github.com/gorgecache/gorge/internal/l1"
)

// joinOrStart gives each open key a place in a flight, and starts one flight for those that can join none.
func (c *call[T]) joinOrStart(ctx context.Context, wanted []want[T]) {
	if c.load != nil {
		c.roundBegan = c.node.Memory.Now()
		c.skipsWaiting = slices.ContainsFunc(wanted, func(w want[T]) bool {
			return w.open && w.result.err == errWaitedTooLong //nolint:errorlint // as in asksForRetry
		})
	}
	keepsNothing := !c.view.readsL1 && !c.view.readsRedis
	sharesNothing := c.isPrivate || keepsNothing || c.request.isGet() && len(wanted) > 1

	if gatherer := c.request.gatherer; gatherer != nil && c.round == 0 && c.load == nil && !sharesNothing {
		c.leaveGathering = gatherer.gatherMisses(ctx, c, wanted)
		return
	}

	var own *attempt[T]
	group := c.group()
	group.Lock()
	for i := range wanted {
		w := &wanted[i]
		if !w.open {
			continue
		}
		//guard:nested-same-key drop operand 1 -> TestNestedReadOfTheSameKeyRunsItsOwnLoader
		private := c.circular[w.key] || sharesNothing
		w.own = private || !c.join(group, w)
		if !w.own {
			continue
		}
		if own == nil {
			own = c.view.newAttempt(group, c.request, c.caller, len(wanted)-i)
			own.refusesStale = c.round > 0
			own.skipsWaiting = c.skipsWaiting
		}
		first := looking
		if private {
			first = loadingPrivate
		}
		w.place = own.add(w.key, status[T]{state: first})
	}
	group.Unlock()

	switch {
	case own == nil:
	case c.request.isGet():
		own.flight.RequireCallers(true)
		own.lookThenStart(ctx)
	case c.view.expectsHit():
		own.lookThenStart(ctx)
	default:
		own.start(ctx)
	}
}

func (c *call[T]) group() *flight.Group[flightInfo, status[T]] {
	switch {
	case c.request.isGet():
		return &c.view.gets
	case c.skipsWaiting:
		return &c.view.shared.takeovers
	}
	return &c.view.shared.fetches
}

// join gives w a place in a flight that has begun, if there is one whose result the caller could have.
func (c *call[T]) join(group *flight.Group[flightInfo, status[T]], w *want[T]) (joined bool) {
	if c.round >= firstUnsharedRound {
		return false
	}
	w.place, joined = group.Join(w.key, func(f *flight.Flight[flightInfo, status[T]], _ status[T]) bool {
		// Even if it may not have a takeover's result, it will then find the value in Redis.
		return c.skipsWaiting || c.mayJoin(f, w.key)
	})
	anyRefreshes := len(c.node.refreshSlots) > 0
	if joined || group != &c.view.shared.fetches || !anyRefreshes {
		return joined
	}

	refreshes := &c.view.shared.refreshes
	refreshes.Lock()
	defer refreshes.Unlock()
	w.place, joined = refreshes.Join(w.key, func(f *flight.Flight[flightInfo, status[T]], s status[T]) bool {
		// A refresh is worth waiting for only once the value that it replaces has expired.
		return c.arrival.Time >= s.replacedExpires && c.mayJoin(f, w.key)
	})
	return joined
}

func (c *call[T]) mayJoin(f *flight.Flight[flightInfo, status[T]], key string) bool {
	//guard:join-timed-out false -> TestNobodyJoinsALoadPastItsTimeout
	if c.arrival.Time-f.Info.stamp.Time >= f.Info.timeout {
		return false
	}
	expected := l1.Entry{Key: key, Tags: f.Info.tags, Stamp: f.Info.stamp}
	return c.mayHave(&expected, origin{flight: f.Number()})
}
