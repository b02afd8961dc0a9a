package gorge

import (
	"context"

	"github.com/gorgecache/gorge/internal/access"
	"github.com/gorgecache/gorge/internal/errs"
	"github.com/gorgecache/gorge/internal/write"
	"github.com/gorgecache/gorge/invalidation"
)

func init() {
	access.Of = func(node any) access.Node { return node.(*Node).inside() }
}

func (n *Node) inside() access.Node {
	return access.Node{
		Namespace:      n.opts.namespace,
		Logger:         n.log,
		HasRedis:       n.store != nil,
		DeleteDisabled: n.opts.deleteDisabled,
		Invalidate: func(ctx context.Context, changes ...invalidation.Change) error {
			return n.invalidateLongNames(ctx, n.writer.Invalidate, changes)
		},
		Attempt: func(ctx context.Context, changes ...invalidation.Change) error {
			return n.invalidateLongNames(ctx, n.writer.Attempt, changes)
		},
		Offer:       n.offer,
		Distrust:    n.writer.Distrust,
		LocksToFree: n.store.LocksToFree,
	}
}

func (n *Node) offer(ctx context.Context, changes ...invalidation.Change) (dropped bool, err error) {
	offer := func(ctx context.Context, observe write.Observe, changes ...invalidation.Change) (err error) {
		dropped, err = n.writer.Offer(ctx, observe, changes...)
		return err
	}
	err = n.invalidateLongNames(ctx, offer, changes)
	return dropped, err
}

func (n *Node) invalidateLongNames(ctx context.Context, method writeMethod, changes []invalidation.Change) error {
	err := n.checkChanges(changes, errs.LongestName)
	if err != nil {
		return err
	}
	return n.invalidateWith(ctx, method, OpInvalidate, changes)
}
