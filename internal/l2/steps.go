package l2

import (
	"cmp"
	"context"
	"slices"

	"github.com/gorgecache/gorge/internal/transport"
)

// A step is one script, and the outcomes that it decides.
type step struct {
	op       *transport.Op
	outcomes []Outcome
	// mark follows the step.
	mark *mark
	// earlier is set if mark may not have shared the step's connection. It ran before the step.
	earlier *mark
}

// position returns the step's place in its master's history.
func (st *step) position() (Position, error) {
	// If the server has lost the earlier mark, then the later one may have reached it only after that.
	//guard:earlier-mark-counts false -> TestWriteThatIsLostBeforeItsSecondMarkIsRepaired
	if at, err := st.earlier.position(); err == nil && at.Lost() {
		return at, nil
	}
	return st.mark.position()
}

// take sends steps, with more behind them, and last a mark for each master.
func (a *attempt) take(ctx context.Context, steps []step, more ...*transport.Op) {
	if len(steps) == 0 {
		return
	}
	ops := make([]*transport.Op, 0, len(steps)+len(more)+1)
	for _, st := range steps {
		ops = append(ops, st.op)
	}
	ops = append(ops, more...)
	closing := a.markAll(steps)
	var opening marks
	//guard:long-write-marked-first false -> TestLongWriteThatIsLostHalfwayIsRepaired
	if !transport.FitsOnePipeline(closing.appendOps(ops)) {
		opening = closing
		closing = a.markAll(steps)
		ops = append(opening.appendOps(nil), ops...)
	}
	a.store.redis.Do(ctx, a.mode, closing.appendOps(ops)...)
	a.read(opening)
	a.read(closing)

	// A step that was sent again may have run after its mark, or on another server.
	//guard:mark-after-resend false -> TestResentWriteIsMarkedAgain
	if slices.ContainsFunc(steps, func(st step) bool { return st.op.Resent() && st.op.Err == nil }) {
		again := a.markAll(steps)
		again.sendOnce()
		a.store.redis.Do(ctx, a.mode, again.appendOps(nil)...)
		a.read(again)
	}
	//guard:tag-extended zero arg 2 -> TestWriteWhoseTagWasNotExtendedIsUnconfirmed/single
	a.decide(steps, firstError(more))
}

// markAll gives each step that has not failed a new mark on its master, and returns the marks. They are yet to be sent.
func (a *attempt) markAll(steps []step) (made marks) {
	for i := range steps {
		st := &steps[i]
		if a.mode != Unconfirmed && st.op.Err == nil {
			st.earlier = cmp.Or(st.earlier, st.mark)
			st.mark = made.on(a.store.markerBeside(a.addr, st.op.Key))
		}
	}
	return made
}

func (a *attempt) read(sent marks) { a.Forgot = sent.read() || a.Forgot }

// decide fills in the outcomes of steps that have been sent. None is confirmed if moreErr is set.
func (a *attempt) decide(steps []step, moreErr error) {
	for _, st := range steps {
		at, markErr := st.position()
		err := cmp.Or(st.op.Err, moreErr, markErr)
		a.note(err)
		removed := ran(st.op.Err)
		for i := range st.outcomes {
			o := &st.outcomes[i]
			*o = Outcome{Name: o.Name, Err: err, Removed: removed, Announced: removed && a.channel != "", At: at}
		}
	}
}

// unlinkMarked removes the keys that match pattern, and notes the scan's position on each master.
func (a *attempt) unlinkMarked(ctx context.Context, pattern string) error {
	var sent marks
	err := a.store.unlinkAll(ctx, a.mode, pattern, func(slot int) (*transport.Op, error) {
		if a.mode == Unconfirmed {
			return nil, nil
		}
		marker := a.store.markerBeside(a.addr, transport.SlotTag(slot))
		if marker == nil {
			return nil, errSlotsMoved
		}
		m := newMark(marker)
		sent = append(sent, m)
		return m.op, nil
	})
	a.read(sent)
	if err != nil {
		return err
	}
	for _, m := range sent {
		at, err := m.position()
		if err != nil {
			return err
		}
		// A position stands for the earlier ones on its marker, unless they have been lost meanwhile.
		isOutdated := func(earlier Position) bool { return earlier.Marker == at.Marker && !earlier.Lost() }
		//guard:scan-marked zero arg 2 -> TestLostClearIsRepaired
		a.Scanned = append(slices.DeleteFunc(a.Scanned, isOutdated), at)
	}
	return nil
}
