package gorgesql

import (
	"context"
	"fmt"
	"sync/atomic"
)

// Flush returns nil once Redis has acknowledged every change of this namespace that was committed
// before the call, by any program. It applies those that are waiting, and does not wait for the
// repeats of [WithReplicaLag]. Concurrent calls share the work.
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
	stop := context.AfterFunc(o.life, cancel)
	defer stop()

	err := o.flushes.share(ctx, o.flush)
	if err != nil && o.closed() {
		return errClosed
	}
	return err
}

func (o *Outbox) flush(ctx context.Context) error {
	if o.inside.DeleteDisabled {
		return nil
	}
	if o.follower != nil {
		return o.follower.catchUp(ctx)
	}
	mark := o.doubt.mark()
	o.receipts.settle(ctx)
	if err := o.relay.flush(ctx); err != nil {
		return err
	}
	o.doubt.settle(mark)
	// Another replica may have applied the caller's row, with its message still on the way here.
	// A node that cannot hear it is bound by MaxStaleness, and Redis has the change either way.
	//guard:outbox-flush-syncs skip -> TestFlushHearsWhatAPeerApplied/sqlite
	_ = o.node.Sync(ctx)
	return nil
}

// flushes runs one flush at a time, and lets each serve every caller who came before it began.
type flushes struct {
	turn  turn
	begun atomic.Uint64
	// finished numbers the newest flush that ran to its end, and result is its error. The turn guards both.
	finished uint64
	result   error
}

func newFlushes() *flushes { return &flushes{turn: newTurn()} }

func (f *flushes) share(ctx context.Context, flush func(context.Context) error) error {
	// A flush that has begun already may have looked at the table before the caller's commit.
	tooEarly := f.begun.Load()
	if err := f.turn.take(ctx); err != nil {
		return fmt.Errorf("gorge: Flush: %w", err)
	}
	defer f.turn.give()
	//guard:outbox-flush-begins-later replace with f.finished >= max(tooEarly, 1) -> TestFlushDoesNotJoinOneThatBeganBeforeItsCommit/sqlite
	if f.finished > tooEarly {
		return f.result
	}
	number := f.begun.Add(1)
	err := flush(ctx)
	if ctx.Err() == nil {
		f.finished = number
		f.result = err
	}
	return err
}

// A turn is a mutex that a caller can stop waiting for.
type turn chan struct{}

func newTurn() turn { return make(turn, 1) }

func (t turn) take(ctx context.Context) error {
	select {
	case t <- struct{}{}:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (t turn) give() { <-t }
