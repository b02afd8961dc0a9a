package gorgesql

import (
	"context"
	"fmt"
	"sync/atomic"

	"golang.org/x/sync/semaphore"
)

// Flush returns nil once Redis has acknowledged every change of this namespace that was committed
// before the call, by any program. It applies those that are waiting, and does not wait for the
// repeats of [WithReplicaLag]. Concurrent calls share the work, on all replicas: a row that another
// is applying is waited for, two seconds at most. Behind a backlog Flush is slow, so in a request use [Pending.Apply].
//
// If Redis fails, it returns [gorge.ErrUnavailable], and the rows stay for the relays. On a node with a
// nil client it applies the rows to the node's memory. With [gorge.WithCacheDeleteDisabled] it does nothing.
func (o *Outbox) Flush(ctx context.Context) error {
	if !o.tasks.Enter() {
		return errClosed
	}
	defer o.tasks.Leave()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	stop := context.AfterFunc(o.lifetime, cancel)
	defer stop()

	err := o.flushes.do(ctx, o.flush)
	if err != nil && o.closed() {
		return errClosed
	}
	return err
}

func (o *Outbox) flush(ctx context.Context) error {
	if o.internals.DeleteDisabled {
		return nil
	}
	if o.follower != nil {
		return o.follower.catchUp(ctx)
	}
	dropsBefore := o.distrust.dropCount()
	o.receipts.save(ctx)
	if err := o.relay.flush(ctx); err != nil {
		return err
	}
	o.distrust.endUnlessDroppedSince(dropsBefore)
	// Another replica may have applied and removed the caller's row, with its message still on the way here.
	// If Sync fails, Redis has the change all the same, and MaxStaleness bounds how long this node lacks it.
	//guard:outbox-flush-syncs skip -> TestFlushHearsWhatAPeerApplied
	_ = o.node.Sync(ctx)
	return nil
}

// A flushGroup runs one flush at a time, and gives its result to every caller who came before it began.
type flushGroup struct {
	// begun counts the flushes, and so numbers them.
	begun atomic.Uint64

	// running is a mutex that a caller can stop waiting for. It guards the fields below.
	running *semaphore.Weighted
	// finished is the number of the newest flush that was not cancelled, and result is its error.
	finished uint64
	result   error
}

func (g *flushGroup) do(ctx context.Context, flush func(context.Context) error) error {
	begunBefore := g.begun.Load()
	if err := g.running.Acquire(ctx, 1); err != nil {
		return fmt.Errorf("gorge: Flush: %w", err)
	}
	defer g.running.Release(1)
	// A flush reads the table, then the caller commits a row and calls Flush. That
	// flush has missed the row, so only the result of one that began later will do.
	//guard:outbox-flush-begins-later replace with g.finished >= max(begunBefore, 1) -> TestFlushDoesNotJoinOneThatBeganBeforeItsCommit
	if g.finished > begunBefore {
		return g.result
	}
	number := g.begun.Add(1)
	err := flush(ctx)
	if ctx.Err() == nil {
		g.finished = number
		g.result = err
	}
	return err
}
