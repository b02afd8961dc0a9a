package gorge

import (
	"context"
	"fmt"
	"slices"

	"github.com/gorgecache/gorge/internal/errs"
	"github.com/gorgecache/gorge/internal/stats"
	"github.com/gorgecache/gorge/invalidation"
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
	return n.invalidate(ctx, OpDelete, invalidation.Keys(keys...))
}

// DeletePrefix removes every entry whose key starts with prefix, which is literal
// text and not empty. It scans the whole database of every master, so prefer a
// tag on a frequent path. It fails as [Node.Delete] does.
func (n *Node) DeletePrefix(ctx context.Context, prefix string) error {
	names := []string{prefix}
	if err := n.check("prefix", names, nil); err != nil {
		return err
	}
	return n.invalidate(ctx, OpDeletePrefix, invalidation.Prefixes(names...))
}

// Clear removes every entry of the namespace. Locks and counters stay.
// It scans as [Node.DeletePrefix] does, and fails as [Node.Delete] does.
func (n *Node) Clear(ctx context.Context) error {
	if n.closed.Load() {
		return ErrClosed
	}
	return n.invalidate(ctx, OpClear, invalidation.Change{Kind: invalidation.KindAll, Names: []string{""}})
}

// Invalidate removes keys, tags and prefixes as one write, so in an outage it waits
// for one timeout, and not for one each. Keys and prefixes are whole ones: see [Cache.Key].
// It refuses [invalidation.KindAll], which is [Node.Clear], and fails as [Node.Delete] does.
func (n *Node) Invalidate(ctx context.Context, changes ...invalidation.Change) error {
	err := n.checkChanges(changes, n.opts.maxKeyBytes)
	if err != nil {
		return err
	}
	return n.invalidate(ctx, OpInvalidate, changes...)
}

// Delete is [Node.Delete] for keys of this view. It adds the view's prefix, so do not give it the result of [Cache.Key].
func (c *Cache[T]) Delete(ctx context.Context, keys ...string) error {
	if err := c.checkExisting("key", keys...); err != nil {
		return err
	}
	return c.Node.Delete(ctx, c.wholeKeys(keys)...)
}

// DeletePrefix is [Node.DeletePrefix] for keys of this view.
func (c *Cache[T]) DeletePrefix(ctx context.Context, prefix string) error {
	if err := c.checkExisting("prefix", prefix); err != nil {
		return err
	}
	return c.Node.DeletePrefix(ctx, c.wholeKey(prefix))
}

// Clear removes every entry whose key has the view's prefix. For a view without one it is [Node.Clear].
func (c *Cache[T]) Clear(ctx context.Context) error {
	if c.cfg.KeyPrefix == "" {
		return c.Node.Clear(ctx)
	}
	return c.Node.DeletePrefix(ctx, c.cfg.KeyPrefix)
}

var kindNames = map[invalidation.Kind]string{
	invalidation.KindKeys: "key", invalidation.KindTags: "tag", invalidation.KindPrefixes: "prefix",
}

func (n *Node) checkChanges(changes []invalidation.Change, maxNameBytes int) error {
	if n.closed.Load() {
		return ErrClosed
	}
	for _, change := range changes {
		what, known := kindNames[change.Kind]
		if !known {
			return fmt.Errorf("gorge: Invalidate takes keys, tags and prefixes, not a change of kind %d; Clear removes everything", change.Kind)
		}
		err := errs.CheckNames(what, "", change.Names, maxNameBytes)
		if err != nil {
			return err
		}
	}
	return nil
}

func (n *Node) invalidate(ctx context.Context, op Op, changes ...invalidation.Change) error {
	return n.invalidateWith(ctx, n.writer.Invalidate, op, changes)
}

// A writeMethod is one of the Writer's ways to invalidate.
type writeMethod func(context.Context, stats.Observer, ...invalidation.Change) error

func (n *Node) invalidateWith(ctx context.Context, method writeMethod, op Op, changes []invalidation.Change) error {
	isEmpty := func(change invalidation.Change) bool { return len(change.Names) == 0 }
	changes = slices.DeleteFunc(slices.Clone(changes), isEmpty)
	if n.opts.deleteDisabled || len(changes) == 0 {
		return nil
	}
	return method(ctx, n.observer(op), changes...)
}

// withLongNames makes a method of the Writer one for package gorgesql, whose rows may come from nodes with a higher WithMaxKeyBytes.
func (n *Node) withLongNames(method writeMethod) func(context.Context, ...invalidation.Change) error {
	return func(ctx context.Context, changes ...invalidation.Change) error {
		err := n.checkChanges(changes, errs.LongestName)
		if err != nil {
			return err
		}
		return n.invalidateWith(ctx, method, OpInvalidate, changes)
	}
}

func (n *Node) offer(ctx context.Context, changes ...invalidation.Change) (dropped bool, err error) {
	offer := func(ctx context.Context, observer stats.Observer, changes ...invalidation.Change) (err error) {
		dropped, err = n.writer.Offer(ctx, observer, changes...)
		return err
	}
	err = n.withLongNames(offer)(ctx, changes...)
	return dropped, err
}
