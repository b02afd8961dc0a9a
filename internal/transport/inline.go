package transport

import (
	"cmp"
	"context"
)

// A larger call goes to a worker even under Inline. It may need longer
// than one timeout, and beside its own work the hand-over costs little.
const (
	inlineCommands = 128
	inlineBytes    = 64 << 10
)

type inlineKey struct{}

// Inline lets small calls under the returned context run on the calling goroutine, when they go to
// one master and find a free place. That spares them a hand-over, but ctx cannot then cut them short.
//
// If the client or one of its hooks has not returned within the timeout, the exchange counts as timed
// out, and overdue is given that error on another goroutine, once for each such exchange. The caller gets the
// timeout when the client does return.
func Inline(ctx context.Context, overdue func(error)) context.Context {
	return context.WithValue(ctx, inlineKey{}, overdue)
}

// Series runs calls, which uses Do several times in turn, on a worker and under [Inline]. So all of them
// together cost one hand-over. It returns early, with the reason, if ctx ends or the client is overdue.
// Then calls may still be running, though it can send no more, and nothing that it writes may be read.
func (t *Transport) Series(ctx context.Context, calls func(context.Context)) error {
	series, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	done := make(chan struct{})
	started := t.workers.Go(func() {
		//guard:stuck-set replace arg 2 of arg 1 with func(error) {} -> TestSetReturnsWhileTheClientIsStuck
		calls(Inline(series, stop))
		close(done)
	})
	if !started {
		return notSent(errClosed)
	}
	select {
	case <-done:
		return nil
	case <-series.Done():
		return cmp.Or(ctx.Err(), context.Cause(series))
	}
}

// allowInline lets c run on its caller's goroutine, if its context and its size allow.
func (c *call) allowInline() {
	if len(c.commands) <= inlineCommands && c.bytes <= inlineBytes {
		c.overdue, _ = c.ctx.Value(inlineKey{}).(func(error))
	}
}
