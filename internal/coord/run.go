package coord

import (
	"context"
	"errors"
	"time"

	"github.com/gorgecache/gorge/internal/errs"
	"github.com/gorgecache/gorge/internal/tasks"
	"github.com/gorgecache/gorge/internal/ttl"
)

// longestRenewal is the most time between renewals, so that even the loss of a lock with a long TTL soon shows.
const longestRenewal = 5 * time.Second

// Run awaits the lock, renews it while fn runs, and frees it.
func (l *Lock) Run(ctx context.Context, life time.Duration, fn func(context.Context) error) (err error) {
	c := l.coordinator
	if !c.enter() {
		return errs.ErrClosed
	}
	defer c.cfg.Tasks.Leave()
	if err := l.Await(ctx, life); err != nil {
		return err
	}
	c.running.Add(1)
	defer c.running.Add(-1)

	work, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	stopWatchingNode := context.AfterFunc(c.cfg.Life, func() { cancel(errs.ErrClosed) })
	defer stopWatchingNode()

	// The lock outlasts ctx, since fn may too.
	//guard:run-outlasts-context only arg 1 -> TestRunLockedFreesTheLockWhenItsContextOrItsNodeEnds
	lasting := context.WithoutCancel(ctx)
	work, endRunning := l.markRunning(work)
	stopRenewing := l.keepAlive(lasting, life, func() {
		endRunning()
		cancel(errs.ErrLockLost)
	})
	defer func() {
		endRunning()
		lost := stopRenewing()
		// After any other failure the Store goes on trying to free the lock.
		freeErr := l.free(lasting)
		if lost || errors.Is(freeErr, errs.ErrLockLost) {
			err = withCause(err, errs.ErrLockLost)
		}
	}()

	err = fn(work)
	if err != nil && errors.Is(context.Cause(work), errs.ErrClosed) {
		return withCause(err, errs.ErrClosed)
	}
	return err
}

func withCause(err, cause error) error {
	switch {
	case err == nil:
		return cause
	case errors.Is(err, cause):
		return err
	}
	return errors.Join(cause, err)
}

// keepAlive extends the lock until stop is called, and calls onLoss once it may be another's.
func (l *Lock) keepAlive(ctx context.Context, life time.Duration, onLoss func()) (stop func() (wasLost bool)) {
	now := l.coordinator.cfg.Now
	ctx, cancel := context.WithCancelCause(ctx)
	lose := func() {
		cancel(errs.ErrLockLost)
		onLoss()
	}
	// This fires when the last TTL that Redis confirmed runs out, even while a call to Redis hangs.
	expiry := time.AfterFunc(l.timeLeft(l.asked, life), lose)
	interval := min(max(life/3, time.Millisecond), longestRenewal)
	stopRenewing := tasks.Renew(ctx, l.asked+interval-now(), interval, func(ctx context.Context) error {
		asked := now()
		err := l.Extend(ctx, life)
		switch {
		case err == nil:
			expiry.Reset(l.timeLeft(asked, life))
		case errors.Is(err, errs.ErrLockLost):
			lose()
		}
		return err
	})
	return func() bool {
		cancel(nil)
		stopRenewing()
		expiry.Stop()
		return errors.Is(context.Cause(ctx), errs.ErrLockLost)
	}
}

// timeLeft counts from when we asked, not from the answer, so it never exceeds what Redis counts.
func (l *Lock) timeLeft(asked, life time.Duration) time.Duration {
	return ttl.End(asked, life) - l.coordinator.cfg.Now()
}
