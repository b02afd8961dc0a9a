package write

import (
	"slices"

	"github.com/gorgecache/gorge/internal/l2"
	"github.com/gorgecache/gorge/internal/tasks"
)

// remember notes a confirmed write, for the day that Redis loses it.
func (w *Writer) remember(outcomes []l2.Outcome, scanned []l2.Position) {
	// The loss may have been found, and repaired, while this write was on its way here.
	if w.journal.add(outcomes, scanned) {
		//guard:repair-late-reply skip -> TestWriteAcknowledgedAfterItsLossWasRepaired
		w.lostLate.Store(true)
		w.checkDue.Set()
	}
}

// heed starts the repair at once if an attempt has found that Redis lost earlier writes.
func (w *Writer) heed(report l2.Report) {
	if report.Forgot {
		w.checkDue.Set()
	}
}

// repairUntilClosed polls, because a node is not told when a master restarts or is replaced.
func (w *Writer) repairUntilClosed() {
	ctx := w.cfg.Life
	for tasks.Sleep(ctx, w.cfg.CheckInterval, w.checkDue) {
		_ = w.cfg.Store.CheckMarkers(ctx) // a master that does not answer is asked again
		w.repair()
		for _, move := range w.cfg.Store.FollowSlots(ctx) {
			//guard:marker-follows-slots skip -> TestWritesStayWatchedWhenTheirMarkerMovesAway/cluster
			w.journal.move(move)
		}
	}
}

// repair queues the writes that Redis has been found to lack, as if it had never confirmed them.
func (w *Writer) repair() {
	losses := w.cfg.Store.Losses()
	lostLate := w.lostLate.Swap(false)
	if len(losses) == 0 && !lostLate {
		return
	}
	lost := w.journal.takeLost(l2.Position.Lost)
	//guard:repair only arg 1 -> TestLostClearIsRepaired
	queued := w.queue.addRepair(lost)
	// This node may have read the old values since Redis brought them back.
	w.Apply(l2.Changes(queued)...)
	w.replayDue.Set()

	w.cfg.Logger.Warn("gorge: Redis has lost writes that it had acknowledged; they are applied again, as invalidations",
		"names", len(queued))
	if len(queued) < len(lost) || slices.ContainsFunc(losses, w.journal.forgot) {
		w.cfg.Logger.Error("gorge: Redis has lost more writes than this node can repair, and may serve values that they removed; " +
			"to be rid of those, call Clear or run `gorge clear`, and have Redis keep an append-only file")
	}
	w.cfg.Counters.WritesRepaired.Add(uint64(len(queued)))
	w.cfg.Counters.RedisLosses.Add(uint64(len(losses)))
}
