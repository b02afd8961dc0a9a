package read

import (
	"context"
	"math"
	"time"

	"github.com/gorgecache/gorge/internal/l1"
	"github.com/gorgecache/gorge/internal/loading"
)

// A caller is one read's claim to freshness.
//
// A read inside a loader is held to more than mayServe. A value that is stale for a
// millisecond would stay in the outer entry for its whole TTL, so it must come from Redis
// or the source, and be asked for after the loader began. Only in an outage may it come
// from memory, and then the outer entry stays out of Redis and takes its stamp.
type caller struct {
	node         *Node
	arrival      l1.Moment
	maxStaleness time.Duration
	// load is the running load whose loader makes this read, or nil.
	load *loading.Load
	// preparation is that load's. It is nil on a node without Redis, where no copy is stale.
	preparation *loading.Preparation
}

// An origin says how a value came to this node.
type origin struct {
	// flight is the number of the flight that got it, or 0 for a hit in L1.
	flight uint64
	// fromMemory is set if it was in L1, or was built from a value that was.
	fromMemory bool
}

var (
	originL1 = origin{fromMemory: true}
	// originRedis is that of a value that the caller has read itself, later than any flight.
	originRedis = origin{flight: math.MaxUint64}
)

func (v *View[T]) newCaller(ctx context.Context, load *loading.Load) (caller, error) {
	n := v.node
	c := caller{node: n, maxStaleness: v.settings.MaxStaleness, load: load}
	switch {
	case load == nil || n.ReadDisabled:
	case n.Store == nil:
		// A write that has removed the outer key must also have removed this one.
		//guard:whole-write-in-memory skip -> TestALoaderSeesAWriteOfSeveralKeysWhole
		n.Memory.AwaitChanges()
	default:
		var err error
		if c.preparation, err = load.Prepared(ctx); err != nil {
			return c, err
		}
		//guard:nested-takes-outer-bound skip -> TestEachViewIsHeldToItsOwnBound
		c.maxStaleness = min(c.maxStaleness, load.MaxStalenessAround())
	}
	c.arrival = n.Memory.Moment()
	return c, nil
}

// mayHave reports whether the caller may have a value, as of its arrival.
func (c *caller) mayHave(e *l1.Entry, from origin) bool { return c.mayHaveAt(e, from, c.arrival) }

func (c *caller) mayHaveAt(e *l1.Entry, from origin, at l1.Moment) bool {
	if c.isSecondHand(from) {
		if !c.inOutage(e.Key) || c.wouldOutdateLoad(e.Stamp) {
			return false
		}
		at.Beat = math.MinInt64 // the outer entry takes this stamp, so it must be recent by itself
	}
	//guard:staleness-of-flights replace with _ || from.flight > 0 && !from.fromMemory && c.node.mayServe(e, at, 1<<62) -> peers.TestSilentSubscription
	return c.node.mayServe(e, at, c.maxStaleness)
}

// isSecondHand reports whether this is a read inside a loader, and Redis has not vouched for the value since the loader began.
func (c *caller) isSecondHand(from origin) bool {
	if c.preparation == nil {
		return false
	}
	if from.fromMemory {
		//guard:nested-skips-l1 false -> read.TestNestedReadSeesPastDelayedMessages/L1
		return true
	}
	//guard:nested-skips-flights false -> read.TestNestedReadSeesPastDelayedMessages/flight
	return from.flight <= c.preparation.LastFlight
}

func (c *caller) inOutage(key string) bool {
	return c.load.Graph == &c.node.loads && (c.preparation.Outage || c.node.Store.Refusing(key))
}

// wouldOutdateLoad reports whether a write has covered a load around the caller since stamp. With that stamp its entry
// could be neither kept nor shared, so the value is better loaded once more. A sample of a batch's keys is enough for that.
func (c *caller) wouldOutdateLoad(stamp l1.Stamp) bool {
	const sample = 100
	for load := c.load; load != nil && load.Graph == &c.node.loads; load = load.Outer {
		for _, key := range load.Keys[:min(len(load.Keys), sample)] {
			if c.node.Memory.Superseded(key, load.Tags, stamp) {
				return true
			}
		}
	}
	return false
}

// readsL1 reports whether L1 is a tier for this read, as far as the counters go.
func (c *caller) readsL1() bool {
	return !c.node.L1Disabled && !c.node.ReadDisabled && (c.preparation == nil || c.preparation.Outage)
}

// took tells the loads around the caller what it has been given.
func (c *caller) took(e *l1.Entry, tokens []string, from origin) {
	if c.load == nil {
		return
	}
	c.load.ReadEntry(&c.node.loads, e.Tags, tokens)
	if c.isSecondHand(from) {
		c.load.ReadMemory(&c.node.loads, e.Stamp)
	}
}

// hit returns L1's record for a key without its prefix, if the caller may have it.
func (v *View[T]) hit(c *caller, key string) *record[T] {
	r := v.inL1(v.settings.KeyPrefix, key)
	if r == nil || v.node.ReadDisabled || !v.isLive(r, c.arrival.Time) || !c.mayHave(&r.Entry, originL1) {
		return nil
	}
	v.node.countHit(&r.Entry)
	c.took(&r.Entry, nil, originL1)
	return r
}
