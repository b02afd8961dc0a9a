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
	if v.node.Store == nil || v.node.ReadDisabled {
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

// prepareInMemory is for a load whose value stays out of Redis. A write that is under way ends with a message, which evicts that.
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
	if from.fromL1 {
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
	byLoad := make(map[*loading.Load][]*want[T])
	for i := range wanted {
		if w := &wanted[i]; w.key != "" { // else hit has noted it
			byLoad[w.load] = append(byLoad[w.load], w)
		}
	}
	for inner, keys := range byLoad {
		if inner != nil {
			//guard:reads-of-a-joined-load skip -> TestAPageThatJoinsASectionBuiltFromAnOldPartIsNotStored
			c.load.NoteLoad(inner)
		}
		var withoutValue []*want[T]
		for _, w := range keys {
			if w.result.cached != nil {
				noteValue(&c.caller, &w.result, w.origin())
			} else {
				withoutValue = append(withoutValue, w)
			}
		}
		c.noteNoValue(withoutValue, inner)
	}
}

// noteNoValue is for keys that have no value to take the tags from. They have waited for inner, unless that is nil.
// The tags that the call names have been noted.
func (c *call[T]) noteNoValue(keys []*want[T], inner *loading.Load) {
	var loadTags []string
	if inner != nil && len(keys) > 0 {
		loadTags = inner.OwnTags()
		c.load.NoteTags(&c.node.loads, loadTags, nil)
	}
	for _, w := range keys {
		c.load.NoteTags(&c.node.loads, w.result.heldBackTags, nil)
		mayGetMore := w.result.callerHasLeft // the load goes on, and may add some
		if mayGetMore || len(c.request.tags)+len(loadTags)+len(w.result.heldBackTags) == 0 {
			c.load.NoteUnknownTags(w.key)
		}
	}
}

func noteValue[T any](c *caller, got *result[T], from origin) {
	c.load.NoteTags(&c.node.loads, got.cached.Tags, got.tokens)
	c.load.NoteKnownTags(got.cached.Key)
	if c.predatesOuterLoad(from) {
		c.load.NoteL1Read(&c.node.loads, got.cached.Stamp)
	}
	if got.isStale || got.cached.isBuiltFromStale {
		c.load.NoteStale()
	}
}

// inheritedTags returns the tags of what a loader has read from this node.
func (a *attempt[T]) inheritedTags(notes *loading.Notes) (tags []string) {
	for read := range notes.Reads.All {
		isValid := read.Tag != "" && len(read.Tag) <= errs.LongestName // a loader that failed may have added any
		if read.Graph == &a.node.loads && isValid {
			tags = append(tags, read.Tag)
		}
	}
	slices.Sort(tags)
	return tags
}
