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
	send := func(ctx context.Context, write []ledger.NameResult) report { return w.remove(ctx, mode, write) }
	return w.write(ctx, request{changes: changes, cause: ledger.ByInvalidation, observer: observer, send: send, enqueue: enqueue})
}

// remove makes one attempt to remove what write covers from Redis.
func (w *Writer) remove(ctx context.Context, mode transport.Mode, write []ledger.NameResult) report {
	if len(write) == 0 {
		return report{}
	}
	drops := filter(write, func(o ledger.NameResult) bool { return o.Kind != format.UndecidedAdd && !o.Scans() })
	adds := filter(write, func(o ledger.NameResult) bool { return o.Kind == format.UndecidedAdd })
	scans := filter(write, ledger.NameResult.Scans)
	isSmall := len(drops) == len(write) && format.IsOnePiece(namesOf(write)) && mode != bestEffort
	return w.try(ctx, mode, slices.Concat(drops, adds, scans), isSmall, func(rw *redisWrite) {
		if !rw.open(ctx) {
			return
		}
		firstAdd, firstScan := len(drops), len(drops)+len(adds)
		rw.sendSteps(ctx, slices.Concat(rw.dropSteps(rw.results[:firstAdd]), rw.cancelSteps(rw.results[firstAdd:firstScan])))
		rw.scan(ctx, rw.results[firstScan:])
	})
}

// dropSteps delete keys and tags.
func (rw *redisWrite) dropSteps(results []ledger.NameResult) (steps []step) {
	names := namesOf(results)
	if rw.isOneScript && len(names) > 0 {
		return []step{{rw.store.DropOp(names, rw.messagesFor(results)), results}}
	}
	pieces := format.Pieces(names)
	// A bestEffort attempt may follow a refusal, and a name that Redis refuses must not take others with it.
	if rw.redis.IsSharded() || rw.mode == bestEffort {
		pieces = slices.Chunk(names, 1)
	}
	for piece := range pieces {
		steps = append(steps, step{rw.store.DropOp(piece, nil), results[:len(piece)]})
		results = results[len(piece):]
	}
	return steps
}

func (rw *redisWrite) cancelSteps(adds []ledger.NameResult) (steps []step) {
	for i, o := range adds {
		steps = append(steps, step{rw.store.CancelOp(o.Name), adds[i : i+1]})
	}
	return steps
}
