package write

import (
	"slices"

	"github.com/redis/go-redis/v9"

	"github.com/gorgecache/gorge/internal/format"
	"github.com/gorgecache/gorge/internal/ledger"
	"github.com/gorgecache/gorge/internal/transport"
)

// This file counts a node's writes in its markers, so that it can tell later which of them Redis has lost.

// A markCall is one run of the marker's script, behind a write or as a check.
type markCall struct {
	ledger.SentMark
	marker *ledger.MarkerState
	op     *transport.Op
	// takeReply sets these two.
	reply      format.MarkReply
	isAnswered bool
}

func (w *Writer) newMark(marker *ledger.MarkerState) *markCall {
	q := ledger.SentMark{Known: marker.Known(), Sent: w.cfg.Memory.Now()}
	return &markCall{SentMark: q, marker: marker, op: w.store.Markers.MarkOp(marker.Home, marker.Known, q.Sent)}
}

// takeReply takes in the reply to a mark, if there is one. If that proves a loss, the repair begins here.
func (w *Writer) takeReply(m *markCall) {
	m.reply, m.isAnswered = format.ParseMarkReply(m.op.Text())
	if !m.isAnswered {
		return
	}
	repair, isProof := w.ledger.Observe(m.marker, m.SentMark, m.reply, w.cfg.Memory.Now())
	w.beginRepair(repair)
	if isProof {
		// Send a beat now. A message that arrives after its echo was published after the loss, and needs no repair.
		w.listener.BeatNow()
		w.checkDue.Set()
	}
}

// withMarks lets send put marks behind its commands, and then takes in their replies. It returns the marks.
func (rw *redisWrite) withMarks(send func(newMark func(key string) *transport.Op)) (sent []*markCall) {
	send(func(key string) *transport.Op {
		marker := rw.markers.beside(key)
		if marker == nil || rw.mode == bestEffort {
			return nil
		}
		m := rw.newMark(marker)
		sent = append(sent, m)
		return m.op
	})
	for _, m := range sent {
		rw.takeReply(m)
		if m.isAnswered {
			//guard:write-marked skip -> TestLostClearIsRepaired
			rw.marks = append(rw.marks, ledger.WritePosition{Marker: m.marker, Position: m.reply.Position})
		}
	}
	return sent
}

// ensureMark is called after a change to key that has succeeded, and the mark behind it, which may be nil.
// A master that does not run marks, as while their slot moves, must still take writes. They are counted with the next that it runs.
func (rw *redisWrite) ensureMark(mark *transport.Op, key string) error {
	switch {
	case rw.mode == bestEffort || mark != nil && mark.Err == nil:
		return nil
	//guard:mark-of-a-restarting-server false -> TestMarkThatARestartingServerRefusesConfirmsNothing
	case mark != nil && mayLoseWrites(mark.Err):
		return mark.Err
	}
	marker := rw.markers.beside(key)
	if marker != nil && !slices.Contains(rw.marks, marker.Next()) {
		rw.marks = append(rw.marks, marker.Next())
	}
	return nil
}

// mayLoseWrites reports whether a refusal comes from a server that has just started, or is a master no longer.
func mayLoseWrites(refusal error) bool {
	return redis.IsLoadingError(refusal) || redis.IsClusterDownError(refusal) || redis.IsReadOnlyError(refusal)
}
