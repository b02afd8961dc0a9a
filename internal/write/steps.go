package write

import (
	"cmp"
	"context"
	"slices"

	"github.com/redis/go-redis/v9"

	"github.com/gorgecache/gorge/internal/ledger"
	"github.com/gorgecache/gorge/internal/transport"
)

// A step is one script, and the results that it decides.
type step struct {
	op      *transport.Op
	results []ledger.NameResult
}

// sendSteps sends steps, with more behind them. None is confirmed if one of those fails.
func (rw *redisWrite) sendSteps(ctx context.Context, steps []step, more ...*transport.Op) {
	if len(steps) == 0 {
		return
	}
	ops := make([]*transport.Op, 0, len(steps)+len(more))
	for _, st := range steps {
		ops = append(ops, st.op)
	}
	rw.withMarks(func(newMark func(key string) *transport.Op) {
		rw.redis.DoWithTrailers(ctx, rw.mode, newMark, append(ops, more...)...)
	})
	//guard:tag-extended zero -> TestWriteWhoseTagWasNotExtendedIsUnconfirmed
	moreErr := transport.FirstError(more)
	for _, st := range steps {
		err := cmp.Or(st.op.Err, moreErr)
		if err == nil {
			err = rw.ensureMark(st.op.Trailer, st.op.Key)
		}
		rw.note(err)
		for i := range st.results {
			o := &st.results[i]
			o.Err = err
			o.Removed = transport.Ran(st.op.Err)
			o.Announced = o.Removed && rw.isOneScript
		}
	}
}

// withMarks lets send put marks behind its commands, and then takes in their replies. It returns the marks.
func (rw *redisWrite) withMarks(send func(newMark func(key string) *transport.Op)) (sent []*mark) {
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
			rw.marks = append(rw.marks, ledger.Mark{Marker: m.marker, Position: m.reply.Position})
		}
	}
	return sent
}

// ensureMark follows a change to key that has succeeded, and the mark behind it, which may be nil.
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
