package read

import (
	"context"
	"runtime/pprof"
	"slices"

	"github.com/gorgecache/gorge/internal/errs"
	"github.com/gorgecache/gorge/internal/l2"
)

// start gives the attempt a goroutine of its own, under the values of its first caller's context.
func (a *attempt[T]) start(callerCtx context.Context) {
	// Only the context package's own types are used: with another, a lookup of a value would recurse through all the loads around this one.
	//guard:look-again only arg 1 of arg 1 -> TestFirstCallerLeavesDuringItsLookup
	ctx, cancel := context.WithCancelCause(context.WithoutCancel(callerCtx))
	stopWatchingNode := context.AfterFunc(a.node.Life, func() { cancel(nil) })
	releaseHistory := a.node.Memory.KeepHistory(a.flight.Info.stamp)
	a.ctx = ctx
	a.cancel = func(cause error) {
		cancel(cause)
		stopWatchingNode()
		releaseHistory()
	}
	started := a.node.workers.Go(func() {
		defer a.end()
		pprof.SetGoroutineLabels(ctx) // the goroutine may have served another caller
		if a.request.isGet() {
			a.readFromRedis(ctx)
		} else {
			a.run()
		}
	})
	if !started {
		a.unfinishedErr = errs.ErrClosed
		a.end()
	}
}

// expectsHit reports whether the caller is to take the first look itself. That saves a goroutine if Redis has
// the value, and costs a hand-over if not, so the last look decides. A caller with a soft timeout must be free to leave.
func (v *View[T]) expectsHit() bool {
	//guard:soft-timeout-leaves-the-look drop operand 2 -> TestSoftTimeoutCutsALookShort
	return v.shared.lastLookHit.Load() && v.settings.SoftTimeout == 0
}

// noteLook decides what expectsHit says next. A hit that came too late for its callers does
// not count: where callers give up on Redis, their own looks would have to be repeated.
func (a *attempt[T]) noteLook(lookups []*l2.Lookup) {
	if hasWaited := a.waiter != nil; hasWaited || a.isRefresh {
		return
	}
	hit := !slices.ContainsFunc(lookups, func(r *l2.Lookup) bool { return r.Value == nil || r.Remaining <= 0 })
	// All callers read the flag, so it is written only to change it.
	if last := &a.view.shared.lastLookHit; last.Load() != hit {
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
		if !a.isDone() {
			a.start(ctx)
		}
	}()
	if a.request.isGet() {
		a.readFromRedis(ctx)
		return
	}
	a.lookInL1()
	a.lookInRedis(ctx)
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
