package gorge

import (
	"context"
	"errors"
	"time"

	"github.com/gorgecache/gorge/internal/coord"
)

// A Lock is one holder's claim on a name, until Unlock or the end of its TTL.
//
// A holder's reads see every write that was acknowledged before it took the lock, as after [Node.Sync].
//
// It saves duplicate work, but cannot by itself keep data correct: a holder
// that stalls past the TTL overlaps with the next, and a failover, a restart
// or an eviction can lose the lock and let a second holder in.
type Lock struct {
	node *Node
	held *coord.Lock
}

// TryLock takes the lock called name for ttl, or returns [ErrLocked] if it is
// held. A ttl of zero or less means the node's default TTL. While Redis is
// unreachable it returns [ErrUnavailable], and no lock.
func (n *Node) TryLock(ctx context.Context, name string, ttl time.Duration) (*Lock, error) {
	return n.lock(ctx, name, ttl, (*coord.Lock).Try)
}

// Lock is [Node.TryLock], but waits until the lock is free or ctx ends. Waiters take turns,
// roughly in order. It does not wait for Redis to return: that is an [ErrUnavailable].
//
// Locks are not reentrant. Given a context from a [Node.RunLocked] that holds name, it returns an error at once.
// The result of [context.WithoutCancel] counts as another caller's context, and waits.
func (n *Node) Lock(ctx context.Context, name string, ttl time.Duration) (*Lock, error) {
	return n.lock(ctx, name, ttl, (*coord.Lock).Await)
}

// RunLocked waits for the lock as [Node.Lock] does, runs fn, and frees the lock,
// even if fn panics or ctx has ended. It renews the lock while fn runs, so ttl is
// only how long others wait if this process dies.
//
// If the lock is lost, or Redis confirms no renewal for a whole ttl, fn's context
// is cancelled with the cause [ErrLockLost]. RunLocked returns fn's error, joined
// with ErrLockLost if the lock did not last until fn returned. If Redis is
// unreachable only after that, it is no error: the node keeps trying to free the lock.
//
// [Node.Close] cancels fn's context with the cause [ErrClosed], and waits for fn up to the Redis timeout.
func (n *Node) RunLocked(ctx context.Context, name string, ttl time.Duration, fn func(context.Context) error) error {
	if err := n.check("lock name", []string{name}, nil); err != nil {
		return err
	}
	if fn == nil {
		return errors.New("gorge: RunLocked: the function is nil")
	}
	return n.coordinator.NewLock(name).Run(ctx, n.lockLifetime(ttl), fn)
}

// Unlock frees the lock. If it is no longer ours, Unlock leaves it alone and
// returns [ErrLockLost]. After [ErrUnavailable], which an ended ctx also gives,
// the node keeps trying until Redis frees the lock or its TTL ends.
// [Node.Close] tries once more, and returns an error if that fails.
func (l *Lock) Unlock(ctx context.Context) error { return l.held.Unlock(ctx) }

// Extend makes the lock last for ttl from now, or returns [ErrLockLost] if it is
// no longer ours. After [ErrUnavailable], count only on the earlier of the two deadlines.
func (l *Lock) Extend(ctx context.Context, ttl time.Duration) error {
	return l.held.Extend(ctx, l.node.lockLifetime(ttl))
}

func (n *Node) lock(ctx context.Context, name string, ttl time.Duration, take func(*coord.Lock, context.Context, time.Duration) error) (*Lock, error) {
	if err := n.check("lock name", []string{name}, nil); err != nil {
		return nil, err
	}
	held := n.coordinator.NewLock(name)
	if err := take(held, ctx, n.lockLifetime(ttl)); err != nil {
		return nil, err
	}
	return &Lock{node: n, held: held}, nil
}
