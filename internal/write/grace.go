package write

import (
	"context"
	"time"

	"github.com/gorgecache/gorge/internal/tasks"
)

// grace is how long a write that stores a value, or gives one out, goes on after its caller's context has ended.
// One that is cut short is replayed as a removal, so a client that hung up would otherwise end its own login.
func (w *Writer) grace() time.Duration { return min(250*time.Millisecond, w.cfg.Timeout) }

// enterWithGrace is enter for a write that outlasts ctx by grace. Close still cuts it short at once.
func (w *Writer) enterWithGrace(ctx context.Context, grace time.Duration) (_ context.Context, leave func(), open bool) {
	if grace == 0 || ctx.Done() == nil {
		return w.enter(ctx)
	}
	detached, cancel := context.WithCancel(context.WithoutCancel(ctx))
	entered, leaveEntered, open := w.enter(detached)
	if !open {
		cancel()
		return nil, nil, false
	}
	stop := context.AfterFunc(ctx, func() {
		tasks.Sleep(detached, grace, nil)
		cancel()
	})
	return gracedContext{entered, ctx}, func() {
		stop()
		cancel()
		leaveEntered()
	}, true
}

// A gracedContext ends later than its caller's, but with the same error.
type gracedContext struct {
	context.Context
	caller context.Context
}

func (c gracedContext) Err() error {
	err := c.Context.Err()
	if err != nil && c.caller.Err() != nil {
		return c.caller.Err()
	}
	return err
}
