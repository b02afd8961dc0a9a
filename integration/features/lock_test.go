package features

import (
	"context"
	"errors"
	"sync/atomic"
	"testing"
	"time"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/integration/redistest"
)

func (r *rig) takes(c *gorge.Cache[string], name string) *gorge.Lock {
	r.Helper()
	lock, err := c.TryLock(r.ctx, name, time.Hour)
	r.ok(err)
	return lock
}

func (r *rig) isHeld(c *gorge.Cache[string], name string) {
	r.Helper()
	lock, err := c.TryLock(r.ctx, name, time.Hour)
	r.is(err, gorge.ErrLocked)
	equal(r, "the lock", lock, nil)
}

// awaitLock starts a Lock on a node that never polls, and returns once Redis has refused it.
func (r *rig) awaitLock(ctx context.Context, name string) (*gorge.Cache[string], func() (*gorge.Lock, error)) {
	r.Helper()
	c, link := r.linked(gorge.WithLockSleep(time.Hour))
	refusal := link.HoldReply(redistest.Script(r.lockKey(name)))
	wait := background(func() (*gorge.Lock, error) { return c.Lock(ctx, name, time.Hour) })
	refusal.Release(r)
	return c, wait
}

func TestLockExcludesAcrossNodes(t *testing.T) {
	each(t, func(r *rig) {
		nodes := r.nodes(3)
		var holders atomic.Int64
		r.together(30, func(i int) error {
			lock, err := nodes[i%len(nodes)].Lock(r.ctx, "l", time.Hour)
			if err != nil {
				return err
			}
			crowded := holders.Add(1) > 1
			err = lock.Extend(r.ctx, time.Hour)
			if holders.Add(-1); crowded {
				err = errors.New("two holders at once")
			}
			return errors.Join(err, lock.Unlock(r.ctx))
		})
	})
}

func TestTryLockIsRefusedUntilUnlock(t *testing.T) {
	each(t, func(r *rig) {
		a, b := r.node(), r.node()
		lock := r.takes(a, "l")
		r.isHeld(a, "l")
		r.isHeld(b, "l")
		r.takes(b, "another")
		r.ok(lock.Unlock(r.ctx))
		r.is(lock.Unlock(r.ctx), gorge.ErrLockLost)
		r.is(lock.Extend(r.ctx, time.Hour), gorge.ErrLockLost)
		r.takes(b, "l")
	})
}

func TestLateHolderCannotTouchTheNext(t *testing.T) {
	each(t, func(r *rig) {
		a, link := r.linked()
		b, late := r.node(), r.takes(a, "l")
		unlock := link.HoldRequest(redistest.Script(r.lockKey("l")))
		wait := background(func() (bool, error) { return true, late.Unlock(r.ctx) })
		unlock.Wait(r)
		r.expire(r.lockKey("l"))
		next := r.takes(b, "l")
		unlock.Release(r)
		_, err := wait()
		r.is(err, gorge.ErrLockLost)

		r.is(late.Extend(r.ctx, 100*time.Hour), gorge.ErrLockLost)
		equal(r, "the next holder's TTL is its own", r.timeLeft(r.lockKey("l")) <= time.Hour, true)
		r.isHeld(a, "l")
		r.ok(next.Unlock(r.ctx))
	})
}

func TestExtendSetsTheTimeLeft(t *testing.T) {
	each(t, func(r *rig) {
		lock := r.takes(r.node(gorge.WithExpirationJitter(1)), "l")
		for _, ttl := range []time.Duration{100 * time.Hour, 10 * time.Minute} {
			r.ok(lock.Extend(r.ctx, ttl))
			if left := r.timeLeft(r.lockKey("l")); left > ttl || left < ttl-2*patience {
				r.Fatalf("%v is left after Extend by %v", left, ttl)
			}
		}
		r.ok(lock.Extend(r.ctx, gorge.NoExpiration))
		equal(r, "PTTL", r.timeLeft(r.lockKey("l")), -1)
	})
}

func TestUnlockWakesAWaiter(t *testing.T) {
	each(t, func(r *rig) {
		a := r.node()
		lock := r.takes(a, "l")
		_, wait := r.awaitLock(r.ctx, "l")
		r.ok(lock.Unlock(r.ctx))
		_, err := wait()
		r.ok(err)
		r.isHeld(a, "l")
	})
}

func TestWaiterGetsALockThatExpires(t *testing.T) {
	each(t, func(r *rig) {
		first, err := r.node().TryLock(r.ctx, "l", 100*time.Millisecond)
		r.ok(err)
		_, err = r.node().Lock(r.ctx, "l", time.Hour)
		r.ok(err)
		r.is(first.Unlock(r.ctx), gorge.ErrLockLost)
	})
}

func TestWaiterLeavesWithItsContextOrItsNode(t *testing.T) {
	each(t, func(r *rig) {
		lock := r.takes(r.node(), "l")
		ctx, cancel := context.WithCancel(r.ctx)
		_, wait := r.awaitLock(ctx, "l")
		cancel()
		_, err := wait()
		r.is(err, context.Canceled)

		closing, wait := r.awaitLock(r.ctx, "l")
		r.ok(closing.Close())
		_, err = wait()
		r.is(err, gorge.ErrClosed)
		r.ok(lock.Unlock(r.ctx))
	})
}

func TestLostReplyDoesNotTurnALockAgainstItsHolder(t *testing.T) {
	each(t, func(r *rig) {
		a, link := r.linked()
		lost := link.DropReply(redistest.Script(r.lockKey("l")))
		lock := r.takes(a, "l")
		lost.Wait(r)
		r.isHeld(a, "l")

		link.DropReply(redistest.Script(r.lockKey("l")))
		r.is(lock.Unlock(r.ctx), gorge.ErrUnavailable)
		r.takes(a, "l")
	})
}

func TestLockTakenForACallerWhoLeftIsFreed(t *testing.T) {
	each(t, func(r *rig) {
		a, link := r.linked()
		reply := link.HoldReply(redistest.Script(r.lockKey("l")))
		ctx, cancel := context.WithCancel(r.ctx)
		wait := background(func() (*gorge.Lock, error) { return a.TryLock(ctx, "l", time.Hour) })
		reply.Wait(r)
		cancel()
		_, err := wait()
		r.is(err, context.Canceled)
		reply.Release(r)
		r.eventually("the lock is free", func() bool { return !r.exists(r.lockKey("l")) })
	})
}
