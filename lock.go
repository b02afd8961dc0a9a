package gorge

import (
	"context"
	"errors"
	"time"

	"github.com/gorgecache/gorge/internal/l2"
	"github.com/gorgecache/gorge/internal/tasks"
)

// A Lock is one holder's claim on a name, until Unlock or the end of its TTL.
//
// It saves duplicate work, but cannot by itself keep data correct: a holder
// that stalls past the TTL overlaps with the next, and a failover, a restart
// or an eviction can lose the lock and let a second holder in.
type Lock struct {
	node   *Node
	name   string
	holder l2.Holder
}

// TryLock takes the lock called name for ttl, or returns [ErrLocked] if it is
// held. A ttl of zero or less means the node's default TTL. While Redis is
// unreachable it returns [ErrUnavailable], and no lock.
func (n *Node) TryLock(ctx context.Context, name string, ttl time.Duration) (*Lock, error) {
	l := &Lock{node: n, name: name, holder: l2.NewHolder()}
	if err := l.do(ctx, l2.TryLock, ttl, ErrLocked); err != nil {
		return nil, err
	}
	return l, nil
}

// Lock is [Node.TryLock], but waits until the lock is free or ctx ends. Waiters
// are not served in order. It does not wait for Redis to return: that is an [ErrUnavailable].
func (n *Node) Lock(ctx context.Context, name string, ttl time.Duration) (*Lock, error) {
	l := &Lock{node: n, name: name, holder: l2.NewHolder()}
	wake := tasks.NewSignal()
	n.lockWaiters.Watch(name, wake)
	defer n.lockWaiters.Unwatch(name, wake)
	defer context.AfterFunc(n.life, wake.Set)()
	for {
		switch err := l.do(ctx, l2.AwaitLock, ttl, ErrLocked); {
		case err == nil:
			return l, nil
		case ctx.Err() != nil:
			return nil, ctx.Err()
		case !errors.Is(err, ErrLocked):
			return nil, err
		}
		if !tasks.Sleep(ctx, n.opts.lockSleep, wake) {
			return nil, ctx.Err()
		}
	}
}

// Unlock frees the lock. If it is no longer ours, Unlock leaves it alone and
// returns [ErrLockLost]. After [ErrUnavailable] the node keeps trying until
// Redis answers, and the lock ends with its TTL at the latest.
func (l *Lock) Unlock(ctx context.Context) error { return l.do(ctx, l2.Unlock, 0, ErrLockLost) }

// Extend makes the lock last for ttl from now, or returns [ErrLockLost] if it is
// no longer ours. After [ErrUnavailable], count only on the earlier of the two deadlines.
func (l *Lock) Extend(ctx context.Context, ttl time.Duration) error {
	return l.do(ctx, l2.ExtendLock, ttl, ErrLockLost)
}

func (l *Lock) do(ctx context.Context, action l2.LockAction, ttl time.Duration, notOurs error) error {
	n := l.node
	if err := n.check("lock name", []string{l.name}, nil); err != nil {
		return err
	}
	ours, err := n.coordinator.Lock(ctx, action, l.name, l.holder, n.defaults.lifetime(ttl))
	if err == nil && !ours {
		return notOurs
	}
	return n.unavailable(err)
}
