package transport

import (
	"cmp"
	"context"
	"time"
)

// A call is one caller's commands for one master. The caller may leave early,
// so it reads them only after done, and only if err is nil.
type call struct {
	ctx      context.Context
	mode     Mode
	commands []command
	bytes    int
	// needsTime is set if one of its Ops is Timed.
	needsTime bool
	// goesAlone is set if it must not share a pipeline.
	goesAlone bool
	// queued is when the call joined its lane, on a clock that leaves out the lane's lag.
	queued time.Time

	done chan struct{}
	outcome
}

func newCall(ctx context.Context, mode Mode, ops []*Op) *call {
	c := &call{ctx: ctx, mode: mode, commands: make([]command, len(ops)), done: make(chan struct{})}
	for i, op := range ops {
		c.commands[i].init(ctx, op)
		c.needsTime = c.needsTime || op.Timed && !op.isRelayed
		c.bytes += op.size()
	}
	return c
}

func (c *call) mayShareWith(other *call) bool {
	return !c.goesAlone && !other.goesAlone && c.mode&Durable == other.mode&Durable
}

// refuse ends a call that has not been sent.
func (c *call) refuse(cause error) {
	c.err = notSent(cause)
	close(c.done)
}

// wait fills in ops, and returns an error if more calls to this master are pointless.
func (c *call) wait(ops []*Op) error {
	select {
	case <-c.done:
	case <-c.ctx.Done():
	}
	if !c.finished() {
		fail(ops, c.ctx.Err())
		return c.ctx.Err()
	}
	if c.err != nil {
		fail(ops, c.err)
		return c.err
	}
	for i, op := range ops {
		op.collect(&c.commands[i], &c.outcome)
		op.Err = cmp.Or(op.Err, c.unconfirmed)
	}
	return c.unconfirmed
}

func (c *call) finished() bool {
	select {
	case <-c.done:
		return true
	default:
		return false
	}
}

func fail(ops []*Op, err error) {
	for _, op := range ops {
		op.Reply = nil
		op.Err = err
	}
}
