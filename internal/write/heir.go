package write

import (
	"context"
	"time"

	"github.com/gorgecache/gorge/internal/format"
	"github.com/gorgecache/gorge/internal/l2"
	"github.com/gorgecache/gorge/internal/ledger"
	"github.com/gorgecache/gorge/internal/transport"
)

// An heir repairs the lost writes of nodes that are gone. Only checkUntilClosed uses it. What fails is tried again after the next check.
type heir struct {
	*Writer
	// receipts has, for each home in which the node holds the heir's office, those that are due when its repairs are done.
	receipts map[string][]byte
}

// A moment is when a check was sent, on the node's clock, and when it ran, on its master's.
type moment struct {
	sent time.Duration
	ran  format.RedisTime
}

// attend takes the next step with the estate of marker, if it has one. It follows a check that was answered.
func (h *heir) attend(ctx context.Context, marker *ledger.Marker, now moment) {
	h.keepOffice(ctx, marker.Home)
	estate, makers := h.ledger.Estate(marker)
	if estate == nil {
		return
	}
	// Younger nodes have no marker in a former home.
	//guard:roll-call-at-present-home replace with marker -> TestReshardingDoesNotMakeALivingNodeLookGone/cluster
	present := h.markers.beside(marker.Home)
	if present == nil {
		return
	}
	markers, err := h.cfg.Store.Markers(ctx, present.Home, makers)
	if err != nil {
		return
	}
	gone, age := h.ledger.Call(estate, ledger.RollCall{
		Makers: makers, Markers: markers, At: h.cfg.Memory.Now(), Interval: h.checkInterval(), Patience: h.cfg.MaxStaleness,
	})
	if len(gone) > 0 {
		h.inherit(ctx, estate, gone, present.Home, now)
	}
	hasWitness, err := h.findWitness(ctx, estate, present.Home)
	if err == nil && age >= h.cfg.MaxStaleness {
		h.beginRepair(h.ledger.Close(estate, hasWitness))
	}
}

// inherit lets one node at a time repair what no earlier heir has left a receipt for.
func (h *heir) inherit(ctx context.Context, estate *ledger.Estate, gone []format.NodeID, home string, now moment) {
	orphans, digests, err := h.orphans(ctx, estate, gone, home, now)
	if len(orphans) > 0 {
		if !h.takeOffice(ctx, home) {
			return
		}
		// The last heir may have finished just now.
		orphans, digests, err = h.orphans(ctx, estate, gone, home, now)
	}
	if err != nil {
		return
	}
	repair := h.ledger.Inherit(estate, gone, orphans)
	if len(repair.Names) > 0 && !repair.IsPartial {
		h.receipts[home] = format.AppendReceipts(h.receipts[home], now.ran, digests...)
	}
	h.beginRepair(repair)
}

func (h *heir) orphans(ctx context.Context, estate *ledger.Estate, gone []format.NodeID, home string, now moment) ([]format.Name, []format.Digest, error) {
	receipts, err := h.cfg.Store.Receipts(ctx, home, l2.Repairs)
	if err != nil {
		return nil, nil, err
	}
	ages := make(map[format.Digest]time.Duration, len(receipts))
	for digest, at := range receipts {
		ages[digest] = now.ran.Sub(at)
	}
	names, digests := h.ledger.Orphans(estate, gone, ages, now.sent)
	return names, digests, nil
}

// takeOffice goes ahead if Redis refuses to say who is the heir.
func (h *heir) takeOffice(ctx context.Context, home string) bool {
	isHeir, err := h.cfg.Store.TakeOffice(ctx, home, 5*h.checkInterval())
	if !isHeir && !transport.Replied(err) {
		return false
	}
	if h.receipts[home] == nil {
		h.receipts[home] = []byte{}
	}
	return true
}

// keepOffice holds it until the node's repairs are done. It then leaves the receipts, and lets the office end.
func (h *heir) keepOffice(ctx context.Context, home string) {
	receipts, isHeir := h.receipts[home]
	switch {
	case !isHeir:
	case h.ledger.Queue.HasRepairs():
		//guard:heir-keeps-office skip -> TestOneListenerRepairsForANodeThatIsGone
		h.takeOffice(ctx, home)
	case transport.Answered(h.cfg.Store.AddReceipts(ctx, home, l2.Repairs, receipts)):
		_, _ = h.cfg.Store.TakeOffice(ctx, home, time.Millisecond) // else it ends a little later
		delete(h.receipts, home)
	}
}

// findWitness reports whether some node has heard all that this one may have missed of a loss. If this one has, it says so.
func (h *heir) findWitness(ctx context.Context, estate *ledger.Estate, home string) (bool, error) {
	witnesses, err := h.cfg.Store.Receipts(ctx, home, l2.Witnesses)
	hasWitness := estate.LastSeen.Sub(witnesses[0]) <= format.LongPause
	if err == nil && estate.IsWhole && !hasWitness {
		return true, h.cfg.Store.AddReceipts(ctx, home, l2.Witnesses, format.AppendReceipts(nil, estate.LastSeen, 0))
	}
	return hasWitness, err
}
