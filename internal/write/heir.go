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

// inherit takes the next step with the writes of other nodes that a master may have lost.
// It follows a check, which the master ran at now. What fails is tried again after the next.
func (w *Writer) inherit(ctx context.Context, wait ledger.Wait, now format.RedisTime) {
	home := wait.Marker.Home
	//guard:heir-waits-for-makers false -> TestAnHeirLeavesTheWritesOfAMakerThatComesBack
	if wait.Length < w.cfg.MaxStaleness {
		if wait.IsWhole {
			_, _ = w.cfg.Store.TakeOffice(ctx, home, l2.Witness, witnessLife) // it is enough that some node has it
		}
		return
	}
	back, gone, err := w.rollCall(ctx, wait, now)
	hasWitness := wait.IsWhole
	if err == nil && !hasWitness {
		hasWitness, err = w.cfg.Store.IsHeld(ctx, home, l2.Witness)
	}
	if err != nil {
		return
	}
	// One node at a time is the heir. It first catches up with the messages, and so leaves out what the one before it has repaired.
	if len(w.ledger.Orphans(wait.Estate, gone)) > 0 && !(w.becomeHeir(ctx, home) && w.cfg.Listener.Sync(ctx) == nil) {
		gone = nil
	}
	orphans := w.ledger.Orphans(wait.Estate, gone)
	w.beginRepair(w.ledger.Resolve(wait.Estate, append(back, gone...), orphans, hasWitness, w.cfg.Memory.Now()))
}

// rollCall reads the makers' markers. A maker that is still at its repairs is neither back nor gone.
func (w *Writer) rollCall(ctx context.Context, wait ledger.Wait, now format.RedisTime) (back, gone []format.NodeID, err error) {
	markers, err := w.cfg.Store.Markers(ctx, wait.Marker.Home, wait.Makers)
	for _, maker := range wait.Makers {
		marker := markers[maker]
		age := now.Sub(marker.Checked)
		// The margin is for the clock of a master that has been replaced.
		//guard:heir-ignores-old-markers replace with marker.Checked != 0 -> TestAListenerRepairsForANodeThatHasVanished
		hasCheckedSinceLoss := age < wait.Length-w.cfg.MaxStaleness/2
		switch {
		case hasCheckedSinceLoss && marker.Settled == marker.Generation:
			back = append(back, maker)
		case age > w.cfg.MaxStaleness:
			gone = append(gone, maker)
		}
	}
	return back, gone, err
}

// becomeHeir goes ahead if Redis refuses to say who is the heir.
func (w *Writer) becomeHeir(ctx context.Context, home string) bool {
	isHeir, err := w.cfg.Store.TakeOffice(ctx, home, l2.Heir, w.cfg.MaxStaleness)
	if isHeir {
		w.heirAt = home
	}
	return isHeir || transport.Replied(err)
}

// stayHeir keeps the office until the node's repairs are done, and then lets it end.
func (w *Writer) stayHeir(ctx context.Context) {
	switch {
	case w.heirAt == "":
	case w.ledger.Queue.HasRepairs():
		//guard:heir-keeps-office skip -> TestOneListenerRepairsForANodeThatIsGone
		w.becomeHeir(ctx, w.heirAt)
	default:
		_, _ = w.cfg.Store.TakeOffice(ctx, w.heirAt, l2.Heir, time.Millisecond) // else it ends a little later
		w.heirAt = ""
	}
}
