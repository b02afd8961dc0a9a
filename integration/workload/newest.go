//go:build !release && !second

package workload

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/integration/ledger"
)

// This file, changes.go, counters.go, loaders.go and shapes.go have the calls that both releases lack.

var newestWeights = Weights{"Take": 80, "Update": 160, "memory-only Set": 20, "Loader's Delete": 40, "second shape's Set": 40}

// newestCounts must all be above zero in a run that proves enough.
var newestCounts = []Count{
	updatesRepeated, listings, previousValues, memoryOnlyHits, readsPastL1, resets,
	backgroundLoads, loaderReads, sharedLoads, loaderRefreshes, loaderLeavers, keysInBothShapes,
}

// views are further ways to use a node.
type views struct {
	// These take whole keys.
	plain, memoryOnly, withoutL1 *gorge.Cache[Record]
	loaders                      loaders
}

func (k Kind) newestOptions() []gorge.Option {
	return []gorge.Option{gorge.WithBackgroundStore(k.storesInBackground)}
}

// GorgeNode returns nil for a cache that is not Gorge.
func (n *Node) GorgeNode() *gorge.Node {
	switch cache := n.Cache.(type) {
	case prefixed:
		return cache.Node
	case *gorge.Cache[Record]:
		return cache.Node
	}
	return nil
}

func (r *Run) openViews(n *Node) error {
	node := n.GorgeNode()
	if node == nil {
		return nil
	}
	var errs [5]error
	n.views.plain, errs[0] = gorge.For[Record](node)
	n.views.memoryOnly, errs[1] = gorge.For[Record](node, gorge.WithMemoryOnly(true))
	n.views.withoutL1, errs[2] = gorge.For[Record](node, gorge.WithL1Disabled(true))
	errs[3] = r.openLoaders(n)
	errs[4] = n.openSecondShape()
	return errors.Join(errs[:]...)
}

// openView returns one that names keys as the node's own view does.
func (n *Node) openView(opts ...gorge.Option) (*gorge.Cache[Record], error) {
	if _, ok := n.Cache.(prefixed); ok {
		opts = append(opts, gorge.WithKeyPrefix(keyRoot))
	}
	return gorge.For[Record](n.GorgeNode(), opts...)
}

func newestWrites(n *Node) []writeMethod {
	switch n.Cache.(type) {
	case prefixed, *gorge.Cache[Record]:
		return []writeMethod{
			{"Take", Caller.take}, {"Update", Caller.update}, {"memory-only Set", Caller.setInMemory},
			{"Loader's Delete", Caller.deleteRows}, {"second shape's Set", Caller.setInSecondShape},
		}
	}
	return nil
}

func (c Caller) readWithNewestCall(ctx context.Context, key string) {
	switch n := c.IntN(200); {
	case c.Node.views.plain == nil:
		c.FetchResult(ctx, key)
	case n < 2:
		c.listKeys(ctx, c.Node.Cache.(changingCache))
	case n < 5:
		c.useCounters(ctx, c.Node.GorgeNode())
	case n < 25:
		c.getPastL1(ctx, key)
	case n < 45:
		// The second finds the first one's value, before a read of the shared entry takes its place in L1.
		c.fetchInMemory(ctx, key)
		time.Sleep(c.Between(0, 5*time.Millisecond))
		c.fetchInMemory(ctx, key)
	case n < 100:
		c.fetchEntry(ctx, key)
	case n < 140:
		c.readThroughLoader(ctx, key)
	default:
		c.readInSecondShape(ctx, key)
	}
}

func (c Caller) fetchEntry(ctx context.Context, key string) {
	const longestTTL = 10 * time.Minute // that of a value without an end, while another shape has its key
	s := c.source(key)
	r := c.begin("FetchEntry", key)
	defer c.end()
	got, err := c.Node.views.plain.FetchEntry(ctx, key, c.ttl(), s.load(key), s.tags...)
	r.Source = got.Source
	r.Stale = got.Stale
	c.check(ctx, r, got.Value, err)
	isTooLong := got.Remaining > longestTTL+time.Second && got.Remaining != gorge.NoExpiration
	isTooOld := got.Age > c.run.Now()+time.Second
	if got.Age < 0 || isTooOld || got.Remaining < 0 || isTooLong || got.Stale && got.Remaining != 0 {
		c.run.Report(&ledger.Violation{Rule: ledger.RealValues, Detail: fmt.Sprintf("%v returned %+v", r, got)})
	}
}

// getPastL1 is held to guarantee 2 on any node.
func (c Caller) getPastL1(ctx context.Context, key string) (found bool) {
	r := c.directRead("Get without L1", key)
	got, err := c.Node.views.withoutL1.Get(ctx, key)
	c.noteLookup(r, err)
	if !errors.Is(err, gorge.ErrMiss) {
		c.run.Tally.Add(readsPastL1, 1)
		c.check(ctx, r, got, err)
	}
	return err == nil
}

func (c Caller) fetchInMemory(ctx context.Context, key string) {
	s := c.source(key)
	s.isMemoryOnly = true
	r := c.begin("memory-only Fetch", key)
	defer c.end()
	got, err := c.Node.views.memoryOnly.FetchResult(ctx, key, c.ttl(), s.load(key), s.tags...)
	r.Source = got.Source
	r.Stale = got.Stale
	c.check(ctx, r, got.Value, err)
	if got.Source == gorge.SourceL1 {
		c.run.Tally.Add(memoryOnlyHits, 1)
	}
}

func (c Caller) setInMemory(ctx context.Context, at Target) error {
	tags := c.names.tagsFor(c.Dice, at.Key)
	return c.write(ctx, "memory-only Set", at, ledger.Key.Scopes(at.Key), func(w *ledger.Write) error {
		return c.Node.views.memoryOnly.Set(ctx, at.Key, c.run.Ledger.OfferInMemory(w, at.Key, tags), c.ttl(), tags...)
	})
}

// readPrevious holds the value that a loader is to replace to the rules of any read.
func (l load) readPrevious(ctx context.Context, key string) {
	r := ledger.Read{Method: "Previous", Key: key, Node: l.node.ID, Synced: ledger.Moment(l.node.synced.Load()), Began: l.run.Now(), SecondShape: l.isSecondShape}
	if got, ok := gorge.Previous[Record](ctx); ok {
		l.run.Tally.Add(previousValues, 1)
		l.run.Report(l.run.Ledger.Judge(r, got).Violation)
	}
}
