package write

import (
	"context"
	"time"

	"github.com/gorgecache/gorge/internal/format"
	"github.com/gorgecache/gorge/internal/l2"
	"github.com/gorgecache/gorge/internal/ledger"
	"github.com/gorgecache/gorge/internal/transport"
)

// witnessLife leaves time for the nodes that are slow to come back.
const witnessLife = time.Minute

// settleEstate takes the next step with the writes of other nodes that a master may have lost. What fails is tried at the next check.
func (w *Writer) settleEstate(ctx context.Context, estate ledger.Estate) {
	home := estate.Marker.Home
	//guard:heir-waits-for-makers false -> TestAnHeirLeavesTheWritesOfAMakerThatComesBack
	if estate.Waited < w.cfg.MaxStaleness {
		if estate.IsWhole && estate.Waited >= 0 {
			_, _ = w.cfg.Store.TakeOffice(ctx, home, l2.Witness, witnessLife) // it is enough that some node has it
		}
		return
	}
	back, gone, err := w.rollCall(ctx, estate)
	if err != nil {
		return
	}
	if len(gone) > 0 && !w.becomeHeir(ctx, home) {
		gone = nil
	}
	hasWitness := estate.IsWhole
	if !hasWitness {
		hasWitness, err = w.cfg.Store.IsHeld(ctx, home, l2.Witness)
	}
	repair, isClosed := w.ledger.Resolve(estate, back, gone, w.cfg.Memory.Now())
	w.beginRepair(repair)
	if isClosed && !hasWitness && err == nil {
		w.beginRepair(w.ledger.ReportUnknown())
	}
}

// rollCall reads the makers' markers. A maker that is still at its repairs is neither back nor gone.
func (w *Writer) rollCall(ctx context.Context, estate ledger.Estate) (back, gone []format.NodeID, err error) {
	markers, err := w.cfg.Store.Markers(ctx, estate.Marker.Home, estate.Makers)
	for _, maker := range estate.Makers {
		marker := markers[maker]
		switch {
		//guard:heir-ignores-old-markers replace with marker.Checked == 0 -> TestAListenerRepairsForANodeThatHasVanished
		case estate.Checked.Sub(marker.Checked) > w.cfg.MaxStaleness/2:
			gone = append(gone, maker)
		case marker.Settled == marker.Generation:
			back = append(back, maker)
		}
	}
	return back, gone, err
}

// becomeHeir lets one node at a time repair for those that are gone. The next has heard those repairs, and leaves them out.
func (w *Writer) becomeHeir(ctx context.Context, home string) bool {
	isHeir, err := w.cfg.Store.TakeOffice(ctx, home, l2.Heir, 2*w.checkInterval())
	return isHeir || transport.Replied(err)
}
