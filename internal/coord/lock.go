package coord

import (
	"context"
	"strings"
	"sync"
	"time"

	"github.com/gorgecache/gorge/internal/errs"
	"github.com/gorgecache/gorge/internal/format"
	"github.com/gorgecache/gorge/internal/l2"
)

// A Lock is one holder's claim on a name.
type Lock struct {
	coordinator *Coordinator
	name        string
	holder      format.Holder
	// asked is when the latest attempt to take the lock began. Its TTL began no earlier.
	asked time.Duration

	mu sync.Mutex
	// longest is the longest TTL that was asked for. The lock never has more left.
	longest time.Duration
}

// NewLock returns a Lock that is not held yet.
func (c *Coordinator) NewLock(name string) *Lock {
	return &Lock{coordinator: c, name: strings.Clone(name), holder: format.Holder(l2.NewID())}
}

// Try takes the lock, unless it is held.
func (l *Lock) Try(ctx context.Context, ttl time.Duration) error {
	result, err := l.take(ctx, TryLock, ttl)
	if err == nil && !result.Ours {
		return errs.ErrLocked
	}
	return err
}

// Await takes the lock once it is free.
func (l *Lock) Await(ctx context.Context, ttl time.Duration) error {
	c := l.coordinator
	q := c.queues.join(l.name)
	defer c.queues.leave(q)
	select {
	case q.turn <- struct{}{}:
	case <-q.failed:
		return q.err
	case <-ctx.Done():
		return ctx.Err()
	case <-c.cfg.Life.Done():
		return errs.ErrClosed
	}

	err := l.takeWhenFree(ctx, ttl)
	switch {
	case err == nil:
	case ctx.Err() != nil:
		err = ctx.Err()
	default:
		c.queues.fail(q, err)
		return err
	}
	<-q.turn
	return err
}

// takeWhenFree asks for the lock again when it is freed, when its TTL ends, and when it is our turn to poll.
func (l *Lock) takeWhenFree(ctx context.Context, ttl time.Duration) error {
	cfg := &l.coordinator.cfg
	waiter := cfg.Waiters.NewWaiter()
	defer waiter.Close()
	waiter.Watch(l.name)
	for {
		result, err := l.take(ctx, AwaitLock, ttl)
		if err != nil || result.Ours {
			return err
		}
		select {
		case <-waiter.Signal():
		//guard:lock-expiry-timer skip -> TestWaiterThatNeverPollsGetsALockThatExpires/single
		case <-time.After(result.Remaining):
		case <-ctx.Done():
			return ctx.Err()
		case <-cfg.Life.Done():
			return errs.ErrClosed
		}
	}
}

func (l *Lock) take(ctx context.Context, action LockAction, ttl time.Duration) (LockResult, error) {
	c := l.coordinator
	if !c.enter() {
		return LockResult{}, errs.ErrClosed
	}
	defer c.cfg.Tasks.Leave()
	l.asked = c.cfg.Now()
	result, err := l.do(ctx, action, ttl)
	if result.Ours && c.cfg.Life.Err() != nil {
		// A closed node would refuse the caller's Unlock.
		_ = l.free(context.WithoutCancel(ctx)) // Close reports a failure
		return LockResult{}, errs.ErrClosed
	}
	return result, err
}

// Unlock frees the lock if it is still ours.
func (l *Lock) Unlock(ctx context.Context) error {
	if !l.coordinator.enter() {
		return errs.ErrClosed
	}
	defer l.coordinator.cfg.Tasks.Leave()
	return l.free(ctx)
}

// free is Unlock for a caller that Close already waits for.
func (l *Lock) free(ctx context.Context) error {
	return lostUnlessOurs(l.do(ctx, Unlock, 0))
}

// Extend makes the lock last for ttl from now, if it is still ours.
func (l *Lock) Extend(ctx context.Context, ttl time.Duration) error {
	if l.coordinator.cfg.Life.Err() != nil {
		return errs.ErrClosed
	}
	return lostUnlessOurs(l.do(ctx, ExtendLock, ttl))
}

func (l *Lock) do(ctx context.Context, action LockAction, ttl time.Duration) (LockResult, error) {
	l.mu.Lock()
	l.longest = max(l.longest, ttl)
	if action == Unlock {
		ttl = l.longest
	}
	l.mu.Unlock()
	result, err := l.coordinator.store.Lock(ctx, action, l.name, l.holder, ttl)
	return result, l.coordinator.explain(err)
}

func lostUnlessOurs(result LockResult, err error) error {
	if err == nil && !result.Ours {
		return errs.ErrLockLost
	}
	return err
}

// enter begins a call that may leave a lock to be freed, so that Close waits for it.
// It reports false on a closed node. Otherwise the call ends with Tasks.Leave.
func (c *Coordinator) enter() bool { return c.cfg.Life.Err() == nil && c.cfg.Tasks.Enter() }
