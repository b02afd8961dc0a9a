package write

import (
	"cmp"
	"context"
	"slices"

	"github.com/redis/go-redis/v9"

	"github.com/gorgecache/gorge/internal/ledger"
	"github.com/gorgecache/gorge/internal/transport"
)

// A step is one script, and the outcomes that it decides.
type step struct {
	op       *transport.Op
	outcomes []ledger.Outcome
}

// take sends steps, with more behind them. None is confirmed if one of those fails.
func (a *attempt) take(ctx context.Context, steps []step, more ...*transport.Op) {
	if len(steps) == 0 {
		return
	}
	ops := make([]*transport.Op, 0, len(steps)+len(more))
	for _, st := range steps {
		ops = append(ops, st.op)
	}
	a.withMarks(func(newMark func(key string) *transport.Op) {
		a.cfg.Redis.DoWithTrailers(ctx, a.mode, newMark, append(ops, more...)...)
	})
	//guard:tag-extended zero -> TestWriteWhoseTagWasNotExtendedIsUnconfirmed
	moreErr := transport.FirstError(more)
	for _, st := range steps {
		err := cmp.Or(st.op.Err, moreErr)
		if err == nil {
			err = a.ensureMark(st.op.Trailer, st.op.Key)
		}
		a.note(err)
		for i := range st.outcomes {
			o := &st.outcomes[i]
			o.Err = err
			o.Removed = transport.Ran(st.op.Err)
			o.Announced = o.Removed && a.isOneScript
		}
	}
}

// withMarks lets send put marks behind its commands, and then takes in their replies. It returns the marks.
func (a *attempt) withMarks(send func(newMark func(key string) *transport.Op)) (sent []mark) {
	send(func(key string) *transport.Op {
		marker := a.markers.beside(key)
		if marker == nil || a.mode == bestEffort {
			return nil
		}
		m := a.newMark(marker)
		sent = append(sent, m)
		return m.op
	})
	for _, m := range sent {
		position, ok := a.observe(m)
		if ok {
			//guard:write-marked skip -> TestLostClearIsRepaired
			a.marks = append(a.marks, ledger.Mark{Marker: m.marker, Position: position})
		}
	}
	return sent
}

// ensureMark follows a change to key that has succeeded, and the mark behind it, which may be nil.
// A master that does not run marks, as while their slot moves, must still take writes. They are counted with the next that it runs.
func (a *attempt) ensureMark(mark *transport.Op, key string) error {
	switch {
	case a.mode == bestEffort || mark != nil && mark.Err == nil:
		return nil
	//guard:mark-of-a-restarting-server false -> TestMarkThatARestartingServerRefusesConfirmsNothing
	case mark != nil && mayLoseWrites(mark.Err):
		return mark.Err
	}
	marker := a.markers.beside(key)
	if marker != nil && !slices.Contains(a.marks, marker.Next()) {
		a.marks = append(a.marks, marker.Next())
	}
	return nil
}

// mayLoseWrites reports whether a refusal comes from a server that has just started, or is a master no longer.
func mayLoseWrites(refusal error) bool {
	return redis.IsLoadingError(refusal) || redis.IsClusterDownError(refusal) || redis.IsReadOnlyError(refusal)
}
