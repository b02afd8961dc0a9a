package coord

import (
	"context"
	"errors"
	"sync"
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
	renewal := l.startRenewing(lasting, life, func() { cancel(errs.ErrLockLost) })
	defer func() {
		lost := renewal.stop()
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

// A renewal keeps a lock alive.
type renewal struct {
	// ctx ends with the renewal. Its cause is ErrLockLost if the lock was lost.
	ctx    context.Context
	cancel context.CancelCauseFunc
	// expiry fires when the last TTL that Redis confirmed runs out, even while a call to Redis hangs.
	expiry  *time.Timer
	renewer sync.WaitGroup
}

// startRenewing calls onLoss once the lock may be another's.
func (l *Lock) startRenewing(ctx context.Context, life time.Duration, onLoss func()) *renewal {
	r := &renewal{}
	r.ctx, r.cancel = context.WithCancelCause(ctx)
	lose := func() {
		r.cancel(errs.ErrLockLost)
		onLoss()
	}
	r.expiry = time.AfterFunc(l.timeLeft(l.asked, life), lose)
	r.renewer.Go(func() {
		if errors.Is(l.renew(r.ctx, life, r.expiry), errs.ErrLockLost) {
			lose()
		}
	})
	return r
}

// stop reports whether the lock was lost.
func (r *renewal) stop() (lost bool) {
	r.cancel(nil)
	r.renewer.Wait()
	r.expiry.Stop()
	return errors.Is(context.Cause(r.ctx), errs.ErrLockLost)
}

// renew extends the lock, and puts off expiry, until ctx ends, the lock is lost or the node closes.
func (l *Lock) renew(ctx context.Context, life time.Duration, expiry *time.Timer) error {
	now := l.coordinator.cfg.Now
	interval := min(max(life/3, time.Millisecond), longestRenewal)
	next := l.asked + interval
	var backoff tasks.Backoff
	for tasks.Sleep(ctx, next-now(), nil) {
		asked := now()
		err := l.Extend(ctx, life)
		switch {
		case err == nil:
			expiry.Reset(l.timeLeft(asked, life))
			backoff = tasks.Backoff{}
			next = asked + interval
		case errors.Is(err, errs.ErrLockLost), errors.Is(err, errs.ErrClosed):
			return err
		default:
			next = now() + min(backoff.Next(), interval)
		}
	}
	return nil
}

// timeLeft counts from when we asked, not from the answer, so it never exceeds what Redis counts.
func (l *Lock) timeLeft(asked, life time.Duration) time.Duration {
	return ttl.End(asked, life) - l.coordinator.cfg.Now()
}
