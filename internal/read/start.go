package read

import (
	"context"
	"runtime/pprof"
	"slices"

	"github.com/gorgecache/gorge/internal/errs"
	"github.com/gorgecache/gorge/internal/l2"
	"github.com/gorgecache/gorge/internal/transport"
)

// start runs the attempt on a goroutine of its own, under the values of its first caller's context.
func (a *attempt[T]) start(ctx context.Context) {
	a.ctx, a.cancel = context.WithCancelCause(withValues{Context: a.node.Life, values: ctx})
	//guard:look-again replace with ctx -> TestFirstCallerLeavesDuringItsLookup
	a.forRedis = transport.Inline(a.ctx, a.overdue)
	started := a.node.workers.Go(func() {
		pprof.SetGoroutineLabels(a.ctx) // the goroutine may have served another caller
		a.run()
	})
	if !started {
		a.unfinishedErr = errs.ErrClosed
		a.end()
	}
}

// withValues is a context with the values of another.
type withValues struct {
	context.Context
	values context.Context
}

// Value asks the node's context first. That has no values, but the context package finds its cancellation this way.
func (c withValues) Value(key any) any {
	if value := c.Context.Value(key); value != nil {
		return value
	}
	return c.values.Value(key)
}

// expectsHit reports whether the caller is to take the first look itself. That saves a goroutine if Redis has
// the value, and costs two hand-overs if not, so the last look decides. A caller with a soft timeout must be free to leave.
func (v *View[T]) expectsHit() bool {
	//guard:soft-timeout-leaves-the-look drop operand 2 -> TestSoftTimeoutCutsALookShort
	return v.form.lastLookHit.Load() && v.settings.SoftTimeout == 0
}

// noteLook decides what expectsHit says next. A hit that came too late for its callers does
// not count: where callers give up on Redis, their own looks would have to be repeated.
func (a *attempt[T]) noteLook(readings []*l2.Reading) {
	if hasWaited := a.waiter != nil; hasWaited || a.refreshing {
		return
	}
	hit := !slices.ContainsFunc(readings, func(r *l2.Reading) bool { return r.Value == nil || r.Remaining <= 0 })
	// All callers read the flag, so it is written only to change it.
	if last := &a.view.form.lastLookHit; last.Load() != hit {
		last.Store(hit && a.flight.HasCallers())
	}
}

// lookThenStart takes the attempt's first look on the caller's goroutine, and starts it only if keys are left.
func (a *attempt[T]) lookThenStart(ctx context.Context) {
	// Close waits for the look, which may take leases.
	if !a.node.Tasks.Enter() {
		a.start(ctx)
		return
	}
	defer a.node.Tasks.Leave()
	defer func() { // other callers may have joined, so this must follow even a panic
		if a.isDone() {
			a.recycle()
		} else {
			a.start(ctx)
		}
	}()
	a.forRedis = ctx
	a.lookInMemory()
	a.lookInRedis()
}

// recycle is for an attempt that was never started, so that no other goroutine knows of it.
func (a *attempt[T]) recycle() {
	spare := &a.view.form.spareAttempts
	clear(a.keys)
	*a = attempt[T]{keys: a.keys[:0]}
	spare.Put(a)
}

func (a *attempt[T]) isStarted() bool { return a.ctx != nil }

func (a *attempt[T]) isDone() bool {
	for i := range a.keys {
		if a.keys[i].state != done {
			return false
		}
	}
	return true
}
