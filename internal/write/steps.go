package write

import (
	"cmp"
	"context"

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
			r := &st.results[i]
			r.Err = err
			r.Applied = transport.Ran(st.op.Err)
			r.Published = r.Applied && rw.isOneScript
		}
	}
}
