//go:build !release && !second

package workload

import (
	"context"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/integration/ledger"
)

// This file uses the same keys under another schema version, as the next build does during a deploy.

func (n *Node) openSecondShape() error {
	view, err := n.openView(gorge.WithSchemaVersion("second"))
	n.secondShape = view
	if _, ok := n.Cache.(prefixed); ok {
		n.secondShape = prefixed{view}
	}
	return err
}

func (c Caller) readInSecondShape(ctx context.Context, key string) {
	second := c
	second.isSecondShape = true
	switch n := c.IntN(100); {
	case n < 15:
		second.fetchMany(ctx, append(c.names.someKeys(c.Dice, 4), key))
	case n < 30:
		second.Get(ctx, key)
	default:
		if got := second.FetchResult(ctx, key); got.Source == gorge.SourceL2 && !got.Stale && c.getPastL1(ctx, key) {
			c.run.Tally.Add(keysInBothShapes, 1)
		}
	}
}

func (c Caller) setInSecondShape(ctx context.Context, at Target) error {
	tags, ttl := c.names.tagsFor(c.Dice, at.Key), c.ttl()
	c.isSecondShape = c.Percent(50) // for the Get that may follow
	return c.write(ctx, "second shape's Set", at, ledger.Key.Scopes(at.Key), func(w *ledger.Write) error {
		return c.Node.secondShape.Set(ctx, at.Key, c.run.Ledger.OfferInSecondShape(w, at.Key, tags, c.Node.shortestLife(ttl)), ttl, tags...)
	})
}
