package write

import (
	"cmp"
	"context"
	"slices"

	"github.com/gorgecache/gorge/internal/format"
	"github.com/gorgecache/gorge/internal/ledger"
	"github.com/gorgecache/gorge/internal/transport"
	"github.com/gorgecache/gorge/invalidation"
)

// Invalidate removes what changes cover, as one write.
func (w *Writer) Invalidate(ctx context.Context, observe Observe, changes ...invalidation.Change) error {
	return w.invalidate(ctx, observe, firstTry, changes, w.enqueue)
}

// Offer is Invalidate for a caller that keeps the changes too. If they are
// not confirmed, and would fill the queue more than half, they are dropped.
func (w *Writer) Offer(ctx context.Context, observe Observe, changes ...invalidation.Change) (dropped bool, err error) {
	err = w.invalidate(ctx, observe, firstTry, changes, func(r report) {
		wasEmpty, taken := w.ledger.Queue.Offer(r.outcomes)
		if wasEmpty && taken {
			w.beginReplay(r.err)
		}
		dropped = !taken
	})
	return dropped, err
}

// Attempt is Invalidate for a caller that does its own replays. It passes open breakers, and queues nothing.
func (w *Writer) Attempt(ctx context.Context, observe Observe, changes ...invalidation.Change) error {
	return w.invalidate(ctx, observe, replaying, changes, func(report) {})
}

func (w *Writer) invalidate(ctx context.Context, observe Observe, mode transport.Mode, changes []invalidation.Change, keep func(report)) error {
	send := func(ctx context.Context, write []ledger.Outcome) report { return w.remove(ctx, mode, write) }
	return w.write(ctx, request{changes: changes, cause: ledger.ByInvalidation, observe: observe, send: send, keep: keep})
}

// remove makes one attempt to remove what write covers from Redis.
func (w *Writer) remove(ctx context.Context, mode transport.Mode, write []ledger.Outcome) report {
	if len(write) == 0 {
		return report{}
	}
	drops := those(write, func(o ledger.Outcome) bool { return o.Kind != format.UndecidedAdd && !o.Scans() })
	adds := those(write, func(o ledger.Outcome) bool { return o.Kind == format.UndecidedAdd })
	scans := those(write, ledger.Outcome.Scans)
	isSmall := len(drops) == len(write) && format.IsOnePiece(namesOf(write)) && mode != bestEffort
	return w.try(ctx, mode, slices.Concat(drops, adds, scans), isSmall, func(a *attempt) {
		if !a.open(ctx) {
			return
		}
		firstAdd, firstScan := len(drops), len(drops)+len(adds)
		a.take(ctx, slices.Concat(a.dropSteps(a.outcomes[:firstAdd]), a.cancelSteps(a.outcomes[firstAdd:firstScan])))
		a.scan(ctx, a.outcomes[firstScan:])
	})
}

// dropSteps delete keys and tags.
func (a *attempt) dropSteps(outcomes []ledger.Outcome) (steps []step) {
	names := namesOf(outcomes)
	if a.isOneScript && len(names) > 0 {
		return []step{{a.cfg.Store.DropOp(names, a.messagesFor(outcomes)), outcomes}}
	}
	pieces := format.Pieces(names)
	// A bestEffort attempt may follow a refusal, and a name that Redis refuses must not take others with it.
	if a.cfg.Redis.Clustered() || a.mode == bestEffort {
		pieces = slices.Chunk(names, 1)
	}
	for piece := range pieces {
		steps = append(steps, step{a.cfg.Store.DropOp(piece, nil), outcomes[:len(piece)]})
		outcomes = outcomes[len(piece):]
	}
	return steps
}

func (a *attempt) cancelSteps(adds []ledger.Outcome) (steps []step) {
	for i, o := range adds {
		steps = append(steps, step{a.cfg.Store.CancelOp(o.Name), adds[i : i+1]})
	}
	return steps
}

// scan removes prefixes, all in one pass.
func (a *attempt) scan(ctx context.Context, outcomes []ledger.Outcome) {
	if len(outcomes) == 0 {
		return
	}
	if a.isSilent {
		a.fail(outcomes, a.err)
		return
	}
	var err error
	marks := a.withMarks(func(newMark func(string) *transport.Op) {
		err = a.cfg.Store.Unlink(ctx, a.mode, namesOf(outcomes), newMark)
	})
	if a.mode == bestEffort && transport.Replied(err) && len(outcomes) > 1 {
		for one := range slices.Chunk(outcomes, 1) {
			a.scan(ctx, one)
		}
		return
	}
	for _, m := range marks {
		err = cmp.Or(err, a.ensureMark(m.op, m.marker.Home))
	}
	a.note(err)
	for i := range outcomes {
		outcomes[i].Err = err
		outcomes[i].Removed = err == nil
	}
}
