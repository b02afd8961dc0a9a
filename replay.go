package gorge

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/gorgecache/gorge/internal/invalidation"
	"github.com/gorgecache/gorge/internal/l1"
	"github.com/gorgecache/gorge/internal/l2"
	"github.com/gorgecache/gorge/internal/tasks"
	"github.com/gorgecache/gorge/internal/transport"
)

// enqueue keeps a write that Redis did not confirm, as an invalidation and never as a value.
func (n *Node) enqueue(change invalidation.Change, cause error) {
	wasEmpty, overflowed := n.queue.Add(change)
	if wasEmpty {
		n.log.Warn("gorge: writes are waiting for Redis", "cause", cause)
		n.queued.Set()
	}
	if overflowed {
		n.log.Warn("gorge: too many writes are waiting; the namespace will be cleared instead")
	}
}

// settle takes a confirmed change, which has been applied here, off the queue.
func (n *Node) settle(change invalidation.Change, began invalidation.Mark) {
	n.counts.sent.Add(uint64(len(change.Names)))
	if n.queue.Settle(change, began) {
		n.log.Info("gorge: all waiting writes have reached Redis")
	}
}

func (n *Node) replayUntilClosed() {
	for tasks.Sleep(n.life, longest, n.queued) {
		for backoff := (tasks.Backoff{}); n.queue.Len() > 0; {
			if n.replay(n.life) != nil && !tasks.Sleep(n.life, backoff.Next(), n.queued) {
				return
			}
		}
	}
}

// replay sends what is queued. What a live master takes is settled, though another be dead.
func (n *Node) replay(ctx context.Context) error {
	// While the probe fails nothing can be confirmed, and trying would only repeat the deletions.
	probeErr := n.store.Probe(ctx)
	if probeErr != nil && !n.link.Clustered() && !transport.Replied(probeErr) && !errors.Is(probeErr, transport.ErrUnreplicated) {
		return probeErr
	}
	err := probeErr
	for _, kind := range []invalidation.Kind{invalidation.Keys, invalidation.Tags, invalidation.Unannounced, invalidation.All, invalidation.Prefixes} {
		if probeErr == nil {
			err = cmp.Or(n.resend(ctx, n.queue.Pending, kind, l2.Replay, n.settle), err)
		}
		// What cannot be confirmed is still sent, once, so that peers stop serving it.
		if err != nil {
			_ = n.resend(ctx, n.queue.Unremoved, kind, l2.Unconfirmed, n.queue.Removed) // err has the cause
		}
	}
	return err
}

// resend sends the names that pick chooses, and passes those that succeed to done.
func (n *Node) resend(ctx context.Context, pick func(invalidation.Kind) invalidation.Change, kind invalidation.Kind,
	attempt transport.Mode, done func(invalidation.Change, invalidation.Mark),
) error {
	began := n.queue.Mark()
	change := pick(kind)
	if len(change.Names) == 0 {
		return nil
	}
	failure := n.store.Invalidate(ctx, change, attempt)
	if change = confirmed(change, failure); len(change.Names) > 0 {
		n.apply(change)
		done(change, began)
	}
	return failure.Err
}

func (n *Node) replayAtClose() error {
	if n.queue.Len() == 0 {
		return nil
	}
	ctx, cancel := context.WithTimeout(context.Background(), 3*n.opts.redisTimeout)
	defer cancel()
	if err := n.replay(ctx); err != nil {
		n.log.Error("gorge: closed with writes that never reached Redis", "writes", n.queue.Len(), "cause", err)
		return fmt.Errorf("%w: %d unconfirmed writes are lost: %w", ErrUnavailable, n.queue.Len(), err)
	}
	return nil
}

// A trust says for which entries an answer from Redis can be believed: not for
// those that a queued write supersedes, since Redis may not have heard of it.
type trust struct {
	node  *Node
	stamp l1.Stamp
	// doubt is set if anything was queued when the stamp was taken.
	doubt bool
}

// trustL2 is called before asking Redis.
func (n *Node) trustL2() trust {
	stamp := n.memory.Stamp()
	return trust{node: n, stamp: stamp, doubt: n.queue.Len() > 0}
}

// holds looks at the queue first. A write that was replayed while the answer was
// on its way has left the queue, but only after it was applied here once more.
func (t trust) holds(key string, tags []string) bool {
	return !t.doubt || !t.node.queue.Covers(key, tags) && !t.node.memory.Superseded(key, tags, t.stamp)
}
