// Package write takes a change to this node, to Redis and to the other nodes.
//
// Writer.write, in this file, is the path of every change. Its part in Redis is in redis_write.go, with the steps of
// each kind in set.go, invalidate.go and scan.go. Add (add.go), and Take and Update (change.go), first read the key.
// A change that Redis does not confirm is sent again by replay.go.
// One that Redis has lost is found by mark.go or check.go, and then replayed too: by this node, or by an heir (heir.go).
package write

import (
	"context"
	"slices"
	"time"

	"github.com/gorgecache/gorge/internal/errs"
	"github.com/gorgecache/gorge/internal/format"
	"github.com/gorgecache/gorge/internal/ledger"
	"github.com/gorgecache/gorge/internal/stats"
	"github.com/gorgecache/gorge/invalidation"
)

// A request is one call's write.
type request struct {
	changes  []invalidation.Change
	cause    ledger.Cause
	observer stats.Observer
	// grace is how long the write goes on after its context has ended.
	grace time.Duration
	// send makes an attempt at the write.
	send func(context.Context, []ledger.NameResult) report
	// enqueue is given the report of a write that is not confirmed whole.
	enqueue func(report)
}

// write is the path of every change. Stage 2 has three of its own: see redisWrite.run.
func (w *Writer) write(ctx context.Context, r request) (err error) {
	ctx, leave, open := w.enterWithGrace(ctx, r.grace)
	if !open {
		return errs.ErrClosed
	}
	defer leave()
	names := format.Names(r.changes...)
	ctx, finish := observe(ctx, r.observer, names)
	defer func() { finish(stats.Served{}, err) }()
	if w.store == nil {
		w.applyAndNotify(r.changes...)
		return nil
	}
	queuedBefore := w.ledger.Queue.LastSequence()

	// 1. Evict from this node's L1. Keys alone can wait for stage 4, which spares their readers a second miss.
	//guard:watch-after-send replace with func() bool { w.Notify(r.changes...); return _ }() -> TestWatcherThatReadsAgainSeesTheNewValue
	if slices.ContainsFunc(r.changes, isNotOfKeys) {
		//guard:apply-before-send skip -> read.TestAddedTagInTheMiddleOfItsInvalidation/self
		w.applyQuietly(r.changes)
	}

	// 2. Change Redis, and tell the other nodes.
	result := r.send(ctx, newResults(names))

	// 3. If any of it is unconfirmed, queue all of it for replay. Else a page that it has
	// removed could be rebuilt from a part that it has not, and would then stay.
	confirmed := result.isConfirmed()
	if !confirmed {
		//guard:enqueue skip -> write.TestL2IsNotTrustedForARefusedWrite/Delete
		r.enqueue(result)
	}

	// 4. Evict again. Reads that ran beside stage 2 may have seen Redis as it was before.
	//guard:apply-after-send skip -> TestAReadBesideItsOwnNodesDeleteIsNotKept
	w.applyAndNotify(r.changes...)

	// 5. If it is confirmed, remember it, in case Redis loses it.
	if confirmed {
		w.confirm(result, queuedBefore, r.cause)
	}
	return w.unavailable(result.err)
}

func isNotOfKeys(change invalidation.Change) bool { return change.Kind != invalidation.KindKeys }

func observe(ctx context.Context, observer stats.Observer, names []format.Name) (context.Context, stats.Finish) {
	if len(names) == 1 {
		return observer.Begin(ctx, names[0].Text, 1)
	}
	return observer.Begin(ctx, "", len(names))
}

// confirm is called for a write that Redis has confirmed, and that has been applied here.
func (w *Writer) confirm(r report, queuedBefore ledger.Sequence, cause ledger.Cause) {
	w.remember(r)
	if w.Queued() > 0 && w.ledger.Queue.Dequeue(namesOf(r.results), queuedBefore, cause) {
		w.cfg.Logger.Info("gorge: all waiting writes have reached Redis")
	}
}

// remember keeps a confirmed write, in case Redis loses it.
func (w *Writer) remember(r report) {
	w.cfg.Counters.InvalidationsSent.Add(uint64(len(r.results)))
	w.beginRepair(w.ledger.Confirm(namesOf(r.results), r.marks, w.cfg.Memory.Now()))
}
