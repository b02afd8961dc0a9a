package write

import (
	"context"
	"time"

	"github.com/gorgecache/gorge/internal/activity"
	"github.com/gorgecache/gorge/internal/format"
	"github.com/gorgecache/gorge/internal/l2"
	"github.com/gorgecache/gorge/internal/ledger"
	"github.com/gorgecache/gorge/internal/peers"
	"github.com/gorgecache/gorge/internal/tasks"
	"github.com/gorgecache/gorge/internal/transport"
)

// checkInterval is how often each master is asked whether it has gone back in time.
func (w *Writer) checkInterval() time.Duration {
	return max(peers.Interval(w.cfg.MaxStaleness), 10*time.Millisecond)
}

// AwaitFirstCheck returns once the node has tried to make its markers, which it does when it has subscribed.
func (w *Writer) AwaitFirstCheck(ctx context.Context) { tasks.Sleep(ctx, w.cfg.Timeout, w.checked) }

// CheckNow brings the next check forward.
func (w *Writer) CheckNow() { w.checkDue.Set() }

// checkUntilClosed polls, because a node is not told when a master restarts or is replaced.
func (w *Writer) checkUntilClosed() {
	ctx := w.cfg.Life
	heir := heir{w, make(map[string][]byte)}
	for tasks.Sleep(ctx, w.checkInterval(), w.checkDue) {
		checks, _ := w.check(ctx, false) // a master that does not answer is asked again
		w.checked.Set()
		for _, m := range checks {
			if m.isAnswered {
				heir.afterCheck(ctx, m)
			}
		}
	}
}

// check moves each marker and its clock, and takes in what they show.
func (w *Writer) check(ctx context.Context, isLast bool) (checks []*markCall, err error) {
	err = w.channel.Locate(ctx, transport.Heartbeat)
	if err != nil {
		return nil, err
	}
	var ops []*transport.Op
	for _, marker := range w.markers.all() {
		m := w.newMark(marker)
		seen, repaired := w.ledger.CheckArgs(marker, isLast)
		checks = append(checks, m)
		ops = append(ops, l2.CheckOp(m.op, seen, repaired, w.checkInterval()))
	}
	w.redis.Do(ctx, transport.Heartbeat, ops...)
	for _, m := range checks {
		w.takeReply(m)
	}
	return checks, transport.FirstError(ops)
}

// beginRepair is called once writes that Redis has lost have been queued.
func (w *Writer) beginRepair(r ledger.Repair) {
	if len(r.Names) > 0 {
		// This node may have read the old values since Redis brought them back.
		w.applyFrom(activity.Origin{Cause: activity.Repair}, format.Changes(r.Names)...)
		w.replayDue.Set()
		w.cfg.Logger.Warn("gorge: Redis has lost writes that it had acknowledged; they are applied again, as invalidations",
			"names", len(r.Names))
		w.cfg.Counters.WritesRepaired.Add(uint64(len(r.Names)))
	}
	if r.IsPartial {
		w.cfg.Logger.Error("gorge: Redis has gone back in time, and no running node remembers all the writes since then, so it may serve values that they removed; " +
			"to be rid of those, call Clear or run `gorge clear`, and have Redis keep an append-only file")
	}
	if r.IsNewLoss {
		w.cfg.Counters.RedisLosses.Add(1)
	}
}
