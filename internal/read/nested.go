package read

import (
	"context"
	"slices"

	"github.com/gorgecache/gorge/internal/errs"
	"github.com/gorgecache/gorge/internal/flight"
	"github.com/gorgecache/gorge/internal/l1"
	"github.com/gorgecache/gorge/internal/loading"
)

// This file is about reads inside a loader, as when a page is built from parts.
//
// Such a read is held to more than mayServe. A part that is stale for a millisecond would stay in the page for its whole
// TTL, so it must come from Redis or the source, and be asked for after the page's loader began. Only in an outage may it
// come from L1, and then the page stays out of Redis and takes the part's stamp.

// prepareNested readies a caller that is inside a loader.
func (v *View[T]) prepareNested(ctx context.Context, c *caller) (err error) {
	if !v.readsRedis() {
		// A write that has removed the page must also have removed this part.
		//guard:whole-write-in-memory skip -> TestALoaderSeesAWriteOfSeveralKeysWhole
		v.node.Memory.AwaitChanges()
		return nil
	}
	//guard:nested-takes-outer-bound skip -> TestEachViewIsHeldToItsOwnBound
	c.maxStaleness = min(c.maxStaleness, c.load.MaxStaleness)
	c.preparation, err = c.load.Prepared(ctx)
	return err
}

// askWritesUnderWay is how a load prepares for its first read of the cache.
//
// A write of many entries is not one step. It may have removed the page, and be yet to remove the
// part that the loader is about to read. A write that begins after this question removes the page's token.
func (n *Node) askWritesUnderWay(ctx context.Context) (*loading.Preparation, error) {
	underWay, err := n.Store.WritesUnderWay(ctx)
	if err != nil && ctx.Err() != nil {
		return nil, ctx.Err()
	}
	return &loading.Preparation{LastFlight: flight.Newest(), Outage: err != nil, UnderWay: underWay}, nil
}

// prepareInMemory is for the load of a view without Redis, whose loader reads from one that has it.
func prepareInMemory(context.Context) (*loading.Preparation, error) {
	return &loading.Preparation{LastFlight: flight.Newest()}, nil
}

func prepareInOutage(context.Context) (*loading.Preparation, error) {
	return &loading.Preparation{LastFlight: flight.Newest(), Outage: true}, nil
}

// predatesOuterLoad reports whether this is a read inside a loader, and the value may be from before that loader began.
func (c *caller) predatesOuterLoad(from origin) bool {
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
	return c.load.Graph == &c.node.loads && (c.preparation.Outage || c.node.Store.Redis.IsRefusing(c.node.Store.Keys.Entry(key)))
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

// noteResults tells the loader around the call what it has read, or failed to.
func (c *call[T]) noteResults(wanted []want[T]) {
	var awaited, failed []*loading.Load
	for i := range wanted {
		switch w := &wanted[i]; {
		case w.key == "": // hit has noted it
		case w.result.cached != nil:
			noteValue(&c.caller, &w.result, w.origin())
			awaited = append(awaited, w.load)
		default:
			failed = append(failed, w.load)
		}
	}
	for _, inner := range distinct(awaited) {
		if inner != nil {
			//guard:reads-of-a-joined-load skip -> TestAPageThatJoinsASectionBuiltFromAnOldPartIsNotStored
			c.load.NoteLoad(inner)
		}
	}
	for _, inner := range distinct(failed) {
		c.node.noteWithoutValue(c.load, inner, c.request.tags)
	}
}

func noteValue[T any](c *caller, got *result[T], from origin) {
	c.load.NoteTags(&c.node.loads, got.cached.Tags, got.tokens)
	if c.predatesOuterLoad(from) {
		c.load.NoteMemory(&c.node.loads, got.cached.Stamp)
	}
	if got.isStale || got.cached.isBuiltFromStale {
		c.load.NoteStale()
	}
}

// noteWithoutValue follows a read inside outer that has left no cached value to take the tags from.
// It has named some, and inner is the load that it waited for, or nil.
func (n *Node) noteWithoutValue(outer, inner *loading.Load, named []string) {
	var notes loading.Notes
	if inner != nil {
		notes = inner.Notes()
		outer.NoteLoad(inner)
		named = slices.Concat(named, inner.Tags)
	}
	tags := slices.Concat(named, notes.AddedTags())
	outer.NoteTags(&n.loads, tags, nil)
	if len(tags) == 0 {
		outer.NoteUnknownTags()
	}
}

// inheritedTags returns the tags of what a loader has read from this node.
func (a *attempt[T]) inheritedTags(notes *loading.Notes) (tags []string) {
	for read := range notes.Reads.All {
		switch {
		case read.Graph != &a.node.loads:
			a.warnOfUnknownTags()
		case read.Tag != "" && len(read.Tag) <= errs.LongestName: // a loader that failed may have added any
			tags = append(tags, read.Tag)
		}
	}
	if notes.LacksTags && !notes.HasTTL {
		a.warnOfUnknownTags()
	}
	slices.Sort(tags)
	return tags
}
