package read

import (
	"context"
	"math"
	"time"

	"github.com/gorgecache/gorge/internal/l1"
	"github.com/gorgecache/gorge/internal/loading"
)

// A caller records when a read began, and how stale its result may be.
type caller struct {
	node         *Node
	arrival      l1.Moment
	maxStaleness time.Duration
	// skipsL1 is set for a view without L1, whose node may have one for its other views.
	skipsL1 bool
	// load is the running load whose loader makes this read, or nil. See nested.go.
	load *loading.Load
	// preparation is that load's. It is nil on a node without Redis, where no copy is stale.
	preparation *loading.Preparation
}

// An origin says how a value came to this node.
type origin struct {
	// flight is the number of the flight that got it, or 0 for a hit in L1.
	flight uint64
	// fromL1 is set if it was in L1, or was built from a value that was.
	fromL1 bool
}

var originL1 = origin{fromL1: true}

// newCaller notes when a read begins. Inside a loader, it also gives that load the tags that the read names.
func (v *View[T]) newCaller(ctx context.Context, load *loading.Load, tags []string) (c caller, err error) {
	c = v.nobody()
	c.load = load
	if load != nil {
		load.NoteTags(&v.node.loads, OwnTags(tags), nil)
		err = v.prepareNested(ctx, &c)
	}
	c.arrival = v.node.Memory.Moment()
	return c, err
}

// nobody is the caller of work in the background.
func (v *View[T]) nobody() caller {
	return caller{node: v.node, maxStaleness: v.settings.MaxStaleness, skipsL1: v.settings.L1Disabled}
}

// mayHave reports whether the caller may have a value, as of its arrival.
func (c *caller) mayHave(e *l1.Entry, from origin) bool { return c.mayHaveAt(e, from, c.arrival) }

func (c *caller) mayHaveAt(e *l1.Entry, from origin, at l1.Moment) bool {
	if c.skipsL1 && from.fromL1 {
		return false
	}
	if c.predatesOuterLoad(from) {
		if !c.inOutage(e.Key) || c.wouldOutdateLoad(e.Stamp) {
			return false
		}
		at.Beat = math.MinInt64 // the outer entry takes this stamp, so it must be recent by itself
	}
	//guard:staleness-of-flights replace with _ || from.flight > 0 && !from.fromL1 && c.node.mayServe(e, at, 1<<62) -> peers.TestSilentSubscription
	return c.node.mayServe(e, at, c.maxStaleness)
}

// hit returns L1's value for a key without its prefix, if the caller may have it.
func (v *View[T]) hit(c *caller, key string) *cached[T] {
	item := v.findInL1(v.settings.KeyPrefix, key)
	if item == nil || !v.readsL1 || !v.isLive(item, c.arrival.Time) || !c.mayHave(&item.Entry, originL1) {
		return nil
	}
	v.countHit(&item.Entry)
	if c.load != nil {
		noteValue(c, &result[T]{cached: item}, originL1)
	}
	return item
}
