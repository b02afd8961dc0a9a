package coord

import (
	"context"
	"strings"
	"sync"
	"time"

	"github.com/gorgecache/gorge/internal/errs"
	"github.com/gorgecache/gorge/internal/format"
	"github.com/gorgecache/gorge/internal/tasks"
)

// withdrawalWait is how long a waiter that leaves waits for Redis to learn of it.
const withdrawalWait = 50 * time.Millisecond

// A Lock is one holder's claim on a name.
type Lock struct {
	coordinator *Coordinator
	name        string
	holder      format.Holder
	// asked is when the latest attempt to take the lock began. Its TTL began no earlier.
	asked time.Duration
	// release is the action that frees the lock.
	release LockAction

	mu sync.Mutex
	// longest is the longest TTL that was asked for. The lock never has more left.
	longest time.Duration
}

// NewLock returns a Lock that is not held yet.
func (c *Coordinator) NewLock(name string) *Lock {
	return &Lock{coordinator: c, name: strings.Clone(name), holder: c.holders.next(), release: Unlock}
}

// Try takes the lock, unless it is held.
func (l *Lock) Try(ctx context.Context, ttl time.Duration) error {
	result, err := l.take(ctx, TryLock, ttl, 0)
	if err == nil && !result.Ours {
		return errs.ErrLocked
	}
	return err
}

// Await takes the lock once it is free.
func (l *Lock) Await(ctx context.Context, ttl time.Duration) error {
	if l.isNested(ctx) {
		return errNested
	}
	c := l.coordinator
	began := c.cfg.Now()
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

	err := l.takeWhenFree(ctx, ttl, began)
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
func (l *Lock) takeWhenFree(ctx context.Context, ttl, began time.Duration) error {
	c := l.coordinator
	if !c.enter() {
		return errs.ErrClosed
	}
	defer c.cfg.Tasks.Leave()
	waiter := c.cfg.Waiters.NewWaiter()
	defer waiter.Close()
	waiter.Watch(l.name)
	result, err := l.take(ctx, awaitLock, ttl, 0)
	if err != nil || result.Ours {
		return err
	}
	for err == nil && !result.Ours {
		select {
		case <-waiter.Signal():
		//guard:lock-expiry-timer skip -> TestWaiterThatNeverPollsGetsALockThatExpires/single
		case <-time.After(result.Remaining):
		case <-ctx.Done():
		case <-c.cfg.Life.Done():
		}
		if err = ctx.Err(); err == nil {
			result, err = l.take(ctx, awaitLock, ttl, max(c.cfg.Now()-began, time.Millisecond))
		}
	}
	if err != nil {
		//guard:waiter-withdraws skip -> TestWaiterThatLeavesIsNotHandedTheLock
		l.withdraw(ctx)
		return err
	}
	if c.awaited.Add(1)%openEvery == 0 {
		l.release = OpenLock
	}
	return nil
}

// withdraw gives up a waiter's place, so that the lock is not kept for it. If that fails, the lock is kept only briefly.
func (l *Lock) withdraw(ctx context.Context) {
	c := l.coordinator
	ctx = context.WithoutCancel(ctx)
	done := make(chan struct{})
	go func() {
		defer close(done)
		c.store.Withdraw(ctx, l.name, l.holder)
	}()
	tasks.Sleep(ctx, withdrawalWait, done)
}

// take asks for the lock once.
func (l *Lock) take(ctx context.Context, action LockAction, ttl, waited time.Duration) (LockResult, error) {
	c := l.coordinator
	if !c.enter() {
		return LockResult{}, errs.ErrClosed
	}
	defer c.cfg.Tasks.Leave()
	l.asked = c.cfg.Now()
	result, err := l.do(ctx, action, ttl, waited)
	if result.Ours {
		//guard:lock-catches-up skip -> TestHolderSeesWhatTheLastHolderWrote
		result, err = l.catchUp(ctx, ttl)
	}
	if result.Ours && c.cfg.Life.Err() != nil {
		// A closed node would refuse the caller's Unlock.
		_ = l.free(context.WithoutCancel(ctx)) // Close reports a failure
		return LockResult{}, errs.ErrClosed
	}
	return result, err
}

// catchUp makes the last holder's writes apply on this node, once the lock is ours. Their messages may still be on their way.
// The result says whether the lock is still ours.
func (l *Lock) catchUp(ctx context.Context, ttl time.Duration) (LockResult, error) {
	cfg := &l.coordinator.cfg
	if cfg.Redis == nil {
		return LockResult{Ours: true}, nil
	}
	if cfg.Trouble() != nil {
		cfg.DropL1()
		return LockResult{Ours: true}, nil
	}
	if cfg.Sync(ctx) == nil || cfg.Life.Err() != nil {
		return LockResult{Ours: true}, nil
	}
	// That wait may have used up the TTL. Or Redis may be down, and then L1 is worth keeping.
	l.asked = cfg.Now()
	result, err := l.do(ctx, ExtendLock, ttl, 0)
	switch {
	case err != nil:
		cfg.Redis.Abandon(l.name, l.holder, ttl)
	case result.Ours:
		cfg.DropL1()
	default:
		result.Remaining = 0 // it may be free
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
	// Redis tells only the waiters of other nodes.
	defer l.coordinator.cfg.Waiters.Wake(l.name)
	return lostUnlessOurs(l.do(ctx, l.release, 0, 0))
}

// Extend makes the lock last for ttl from now, if it is still ours.
func (l *Lock) Extend(ctx context.Context, ttl time.Duration) error {
	if l.coordinator.cfg.Life.Err() != nil {
		return errs.ErrClosed
	}
	return lostUnlessOurs(l.do(ctx, ExtendLock, ttl, 0))
}

func (l *Lock) do(ctx context.Context, action LockAction, ttl, waited time.Duration) (result LockResult, err error) {
	l.mu.Lock()
	l.longest = max(l.longest, ttl)
	if action.frees() {
		ttl = l.longest
	}
	l.mu.Unlock()
	if store := l.coordinator.store; action == awaitLock {
		result, err = store.Wait(ctx, l.name, l.holder, ttl, waited)
	} else {
		result, err = store.Lock(ctx, action, l.name, l.holder, ttl)
	}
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
