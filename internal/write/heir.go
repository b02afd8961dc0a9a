package write

import (
	"context"
	"time"

	"github.com/gorgecache/gorge/internal/format"
	"github.com/gorgecache/gorge/internal/ledger"
	"github.com/gorgecache/gorge/internal/transport"
)

// An heir repairs the lost writes of nodes that are gone. Only checkUntilClosed uses it. What fails is tried again after the next check.
type heir struct {
	*Writer
	// receipts has an entry for each home whose heir's lock this node holds: the receipts to store once its repairs are done.
	receipts map[string][]byte
}

// afterCheck takes the next step with the loss on the master that has answered check, if there is one.
func (h *heir) afterCheck(ctx context.Context, check *markCall) {
	marker := check.marker
	h.renewOrReleaseLock(ctx, marker.Home)
	loss, senders := h.ledger.Loss(marker)
	if loss == nil {
		return
	}
	// Younger nodes have no marker in a former home.
	//guard:poll-at-present-home replace with marker -> TestReshardingDoesNotMakeALivingNodeLookGone/cluster
	present := h.markers.beside(marker.Home)
	if present == nil {
		return
	}
	markers, err := h.store.Markers.Read(ctx, present.Home, senders)
	if err != nil {
		return
	}
	gone, age := h.ledger.NotePoll(loss, ledger.Poll{
		Senders: senders, Markers: markers, At: h.cfg.Memory.Now(), Interval: h.checkInterval(), GoneAfter: h.cfg.MaxStaleness,
	})
	if len(gone) > 0 {
		h.inherit(ctx, loss, gone, present.Home, check)
	}
	hasWitness, err := h.findWitness(ctx, loss, present.Home)
	if err == nil && age >= h.cfg.MaxStaleness {
		h.beginRepair(h.ledger.CloseLoss(loss, hasWitness))
	}
}

// inherit lets one node at a time repair what no earlier heir has left a receipt for.
func (h *heir) inherit(ctx context.Context, loss *ledger.Loss, gone []format.NodeID, home string, check *markCall) {
	orphans, digests, err := h.orphans(ctx, loss, gone, home, check)
	if len(orphans) > 0 {
		if !h.lock(ctx, home) {
			return
		}
		// The last heir may have finished just now.
		orphans, digests, err = h.orphans(ctx, loss, gone, home, check)
	}
	if err != nil {
		return
	}
	repair := h.ledger.Inherit(loss, gone, orphans)
	if len(repair.Names) > 0 && !repair.IsPartial {
		h.receipts[home] = format.AppendReceipts(h.receipts[home], check.reply.Clock.Time, digests...)
	}
	h.beginRepair(repair)
}

func (h *heir) orphans(ctx context.Context, loss *ledger.Loss, gone []format.NodeID, home string, check *markCall) ([]format.Name, []format.Digest, error) {
	receipts, err := h.store.Markers.Receipts(ctx, home, format.Repairs)
	if err != nil {
		return nil, nil, err
	}
	ages := make(map[format.Digest]time.Duration, len(receipts))
	for digest, at := range receipts {
		ages[digest] = check.reply.Clock.Time.Sub(at)
	}
	names, digests := h.ledger.Orphans(loss, gone, ages, check.Sent)
	return names, digests, nil
}

// lock takes or renews the heir's lock. It also reports true if Redis replies with an error, since repairing twice is better than never.
func (h *heir) lock(ctx context.Context, home string) bool {
	isHeir, err := h.store.Markers.LockAsHeir(ctx, home, 5*h.checkInterval())
	if !isHeir && !transport.IsRedisError(err) {
		return false
	}
	if h.receipts[home] == nil {
		h.receipts[home] = []byte{}
	}
	return true
}

// renewOrReleaseLock holds the lock until the node's repairs are done. It then leaves the receipts, and lets the lock expire.
func (h *heir) renewOrReleaseLock(ctx context.Context, home string) {
	receipts, isHeir := h.receipts[home]
	switch {
	case !isHeir:
	case h.ledger.Queue.HasRepairs():
		//guard:heir-keeps-lock skip -> TestOneListenerRepairsForANodeThatIsGone
		h.lock(ctx, home)
	case transport.IsReachable(h.store.Markers.AddReceipts(ctx, home, format.Repairs, receipts)):
		_, _ = h.store.Markers.LockAsHeir(ctx, home, time.Millisecond) // else it ends a little later
		delete(h.receipts, home)
	}
}

// findWitness reports whether some node has heard every message since the start of the loss. If none has, writes
// may be lost that nobody remembers, which is logged. If this node has, it leaves a receipt that says so.
func (h *heir) findWitness(ctx context.Context, loss *ledger.Loss, home string) (bool, error) {
	witnesses, err := h.store.Markers.Receipts(ctx, home, format.Witnesses)
	hasWitness := loss.LastSeen.Sub(witnesses[format.WitnessDigest]) <= format.LongPause
	if err == nil && loss.IsWhole && !hasWitness {
		return true, h.store.Markers.AddReceipts(ctx, home, format.Witnesses, format.AppendReceipts(nil, loss.LastSeen, format.WitnessDigest))
	}
	return hasWitness, err
}
