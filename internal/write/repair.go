package write

import (
	"context"
	"time"

	"github.com/gorgecache/gorge/internal/format"
	"github.com/gorgecache/gorge/internal/l2"
	"github.com/gorgecache/gorge/internal/ledger"
	"github.com/gorgecache/gorge/internal/tasks"
	"github.com/gorgecache/gorge/internal/transport"
)

// checkInterval is how often each master is asked whether it has gone back in time.
func (w *Writer) checkInterval() time.Duration {
	return min(max(w.cfg.MaxStaleness/5, 10*time.Millisecond), time.Second)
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
			reading, isAnswered := format.ParseReading(m.op.Text())
			if isAnswered {
				heir.attend(ctx, m.marker, moment{m.Sent, reading.Clock.Time})
			}
		}
	}
}

// check moves each marker and its clock, and takes in what they show.
func (w *Writer) check(ctx context.Context, isLast bool) (checks []mark, err error) {
	err = w.cfg.Store.Locate(ctx, transport.Heartbeat)
	if err != nil {
		return nil, err
	}
	var ops []*transport.Op
	for _, marker := range w.markers.all() {
		m := w.newMark(marker)
		seen, settled := w.ledger.Check(marker, isLast)
		checks = append(checks, m)
		ops = append(ops, l2.CheckOp(m.op, seen, settled, w.checkInterval()))
	}
	w.cfg.Redis.Do(ctx, transport.Heartbeat, ops...)
	for _, m := range checks {
		w.observe(m)
	}
	return checks, transport.FirstError(ops)
}

// A mark is one run of the marker's script, behind a write or as a check.
type mark struct {
	ledger.Question
	marker *ledger.Marker
	op     *transport.Op
}

func (w *Writer) newMark(marker *ledger.Marker) mark {
	q := ledger.Question{Known: marker.Known(), Sent: w.cfg.Memory.Now()}
	return mark{q, marker, w.cfg.Store.MarkOp(marker.Home, marker.Known, q.Sent)}
}

// observe takes in the reply to a mark, if there is one, and returns its position.
func (w *Writer) observe(m mark) (_ format.Position, ok bool) {
	reading, ok := format.ParseReading(m.op.Text())
	if !ok {
		return format.Position{}, false
	}
	repair, isProof := w.ledger.Observe(m.marker, m.Question, reading, w.cfg.Memory.Now())
	w.beginRepair(repair)
	if isProof {
		// The beat's echo parts the messages that may be of lost writes from those that are not.
		w.cfg.Listener.Hurry()
		w.checkDue.Set()
	}
	return reading.Position, true
}

// beginRepair follows the queueing of writes that Redis has lost.
func (w *Writer) beginRepair(r ledger.Repair) {
	if len(r.Names) > 0 {
		// This node may have read the old values since Redis brought them back.
		w.Apply(format.Changes(r.Names)...)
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
