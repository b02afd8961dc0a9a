package coord

import (
	"context"
	"errors"
)

var errNested = errors.New("gorge: the lock would wait for itself: the context comes from a RunLocked of the same name, which holds it")

// A runKey finds, in a context, the Run of a lock that the context comes from.
type runKey struct {
	coordinator *Coordinator
	name        string
}

// markRunning returns a context under which the lock cannot be awaited until end is called.
func (l *Lock) markRunning(ctx context.Context) (marked context.Context, end func()) {
	running, end := context.WithCancel(context.Background())
	return context.WithValue(ctx, runKey{l.coordinator, l.name}, running), end
}

// isNested reports whether ctx comes from a Run that holds a lock of this name.
func (l *Lock) isNested(ctx context.Context) bool {
	// A Run's context can end. One that cannot has been detached from it, for work that the Run need not wait for.
	if ctx.Done() == nil {
		return false
	}
	running, ok := ctx.Value(runKey{l.coordinator, l.name}).(context.Context)
	return ok && running.Err() == nil
}
