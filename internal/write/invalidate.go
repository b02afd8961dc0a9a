package write

import (
	"context"
	"slices"

	"github.com/gorgecache/gorge/internal/format"
	"github.com/gorgecache/gorge/internal/ledger"
	"github.com/gorgecache/gorge/internal/stats"
	"github.com/gorgecache/gorge/internal/transport"
	"github.com/gorgecache/gorge/invalidation"
)

// Invalidate removes what changes cover, as one write.
func (w *Writer) Invalidate(ctx context.Context, observer stats.Observer, changes ...invalidation.Change) error {
	return w.invalidate(ctx, observer, firstTry, changes, w.enqueue)
}

// Offer is Invalidate for a caller that keeps the changes too. If they are
// not confirmed, and would fill the queue more than half, they are dropped.
func (w *Writer) Offer(ctx context.Context, observer stats.Observer, changes ...invalidation.Change) (dropped bool, err error) {
	err = w.invalidate(ctx, observer, firstTry, changes, func(r report) {
		wasEmpty, taken := w.ledger.Queue.Offer(r.results)
		if wasEmpty && taken {
			w.beginReplay(r.err)
		}
		dropped = !taken
	})
	return dropped, err
}

// InvalidateOnce is Invalidate for a caller that does its own replays. It passes open breakers, and queues nothing.
func (w *Writer) InvalidateOnce(ctx context.Context, observer stats.Observer, changes ...invalidation.Change) error {
	return w.invalidate(ctx, observer, replaying, changes, func(report) {})
}

func (w *Writer) invalidate(ctx context.Context, observer stats.Observer, mode transport.Mode, changes []invalidation.Change, enqueue func(report)) error {
	send := func(ctx context.Context, results []ledger.NameResult) report { return w.remove(ctx, mode, results) }
	return w.write(ctx, request{changes: changes, cause: ledger.ByInvalidation, observer: observer, send: send, enqueue: enqueue})
}

// remove makes one attempt to remove what write covers from Redis.
func (w *Writer) remove(ctx context.Context, mode transport.Mode, results []ledger.NameResult) report {
	if len(results) == 0 {
		return report{}
	}
	drops := filter(results, func(r ledger.NameResult) bool { return !r.IsUndecided() && !r.NeedsScan() })
	cancels := filter(results, ledger.NameResult.IsUndecided)
	scans := filter(results, ledger.NameResult.NeedsScan)
	isSmall := len(drops) == len(results) && format.IsOnePiece(namesOf(results)) && mode != bestEffort
	return w.try(ctx, mode, slices.Concat(drops, cancels, scans), isSmall, func(rw *redisWrite) {
		if !rw.open(ctx) {
			return
		}
		firstCancel, firstScan := len(drops), len(drops)+len(cancels)
		rw.sendSteps(ctx, slices.Concat(rw.deleteSteps(rw.results[:firstCancel]), rw.cancelSteps(rw.results[firstCancel:firstScan])))
		rw.scan(ctx, rw.results[firstScan:])
	})
}

// deleteSteps delete keys and tags.
func (rw *redisWrite) deleteSteps(results []ledger.NameResult) (steps []step) {
	names := namesOf(results)
	if rw.isOneScript && len(names) > 0 {
		return []step{{rw.store.DeleteOp(names, rw.messagesFor(results)), results}}
	}
	pieces := format.Pieces(names)
	// A bestEffort attempt may follow a refusal, and a name that Redis refuses must not take others with it.
	if rw.redis.IsSharded() || rw.mode == bestEffort {
		pieces = slices.Chunk(names, 1)
	}
	for piece := range pieces {
		steps = append(steps, step{rw.store.DeleteOp(piece, nil), results[:len(piece)]})
		results = results[len(piece):]
	}
	return steps
}

func (rw *redisWrite) cancelSteps(undecided []ledger.NameResult) (steps []step) {
	for i, r := range undecided {
		steps = append(steps, step{rw.store.CancelOp(r.Name), undecided[i : i+1]})
	}
	return steps
}
