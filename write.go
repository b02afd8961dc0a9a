package gorge

import (
	"context"
	"slices"

	"github.com/gorgecache/gorge/internal/invalidation"
	"github.com/gorgecache/gorge/internal/l2"
)

// Delete removes keys from Redis and from every node's L1. A load of one of
// them that is under way will not be cached. Call it after the source has changed.
//
// Like every write, it returns nil only once Redis has taken the change and its
// message. Otherwise, also when ctx has ended, it returns [ErrUnavailable]: the
// write holds on this node at once, and is replayed for the others when Redis answers.
func (n *Node) Delete(ctx context.Context, keys ...string) error {
	if err := n.check("key", keys, nil); err != nil {
		return err
	}
	return n.invalidate(ctx, OpDelete, invalidation.Change{Kind: invalidation.Keys, Names: keys})
}

// InvalidateTags removes every entry that carries one of tags, on every node,
// in a time that does not depend on their number. It fails as [Node.Delete] does.
func (n *Node) InvalidateTags(ctx context.Context, tags ...string) error {
	if err := n.check("tag", tags, nil); err != nil {
		return err
	}
	return n.invalidate(ctx, OpInvalidateTags, invalidation.Change{Kind: invalidation.Tags, Names: tags})
}

// DeletePrefix removes every entry whose key starts with prefix, which is literal
// text and not empty. It scans the whole database of every master, so prefer a
// tag on a frequent path. It fails as [Node.Delete] does.
func (n *Node) DeletePrefix(ctx context.Context, prefix string) error {
	names := []string{prefix}
	if err := n.check("prefix", names, nil); err != nil {
		return err
	}
	return n.invalidate(ctx, OpDeletePrefix, invalidation.Change{Kind: invalidation.Prefixes, Names: names})
}

// Clear removes every entry of the namespace. Locks and counters stay.
// It scans as [Node.DeletePrefix] does, and fails as [Node.Delete] does.
func (n *Node) Clear(ctx context.Context) error {
	if n.closed.Load() {
		return ErrClosed
	}
	return n.invalidate(ctx, OpClear, invalidation.Change{Kind: invalidation.All, Names: []string{""}})
}

func (n *Node) invalidate(ctx context.Context, op Op, change invalidation.Change) error {
	if n.opts.deleteDisabled || len(change.Names) == 0 {
		return nil
	}
	return n.write(ctx, op, change, func(ctx context.Context) l2.Failure { return n.store.Invalidate(ctx, change, l2.First) })
}

// write is the path of every change: to this node, through send to Redis and the peers, and if need be to the queue.
func (n *Node) write(ctx context.Context, op Op, change invalidation.Change, send func(context.Context) l2.Failure) (err error) {
	ctx, leave, open := n.enterWrite(ctx)
	if !open {
		return ErrClosed
	}
	defer leave()
	key := ""
	if len(change.Names) == 1 {
		key = change.Names[0]
	}
	ctx, finish := n.observe(ctx, op, key, len(change.Names))
	defer func() { finish(Outcome{Err: err}) }()

	began := n.queue.Mark()
	n.apply(change)
	if n.store == nil {
		return nil
	}
	failure := send(ctx)
	if len(failure.Names) > 0 {
		unconfirmed := invalidation.Change{Kind: change.Kind, Names: failure.Names}
		n.enqueue(unconfirmed, failure.Err)
		n.store.Warn(ctx, unconfirmed)
	}
	// Reads that ran beside send may have seen Redis as it was before.
	n.apply(change)
	n.settle(confirmed(change, failure), began)
	return n.unavailable(failure.Err)
}

// enterWrite makes Close cut the write short and wait for it, so that it cannot be queued after the last replay.
func (n *Node) enterWrite(ctx context.Context) (_ context.Context, leave func(), open bool) {
	if !n.tasks.Enter() {
		return nil, nil, false
	}
	ctx, cancel := context.WithCancel(ctx)
	stop := context.AfterFunc(n.life, cancel)
	return ctx, func() {
		stop()
		cancel()
		n.tasks.Leave()
	}, true
}

// confirmed returns the part of change that did not fail.
func confirmed(change invalidation.Change, failure l2.Failure) invalidation.Change {
	if len(failure.Names) == 0 {
		return change
	}
	failed := make(map[string]bool, len(failure.Names))
	for _, name := range failure.Names {
		failed[name] = true
	}
	change.Names = slices.DeleteFunc(slices.Clone(change.Names), func(name string) bool { return failed[name] })
	return change
}
