package coord

import (
	"context"
	"errors"
	"time"

	"github.com/gorgecache/gorge/internal/format"
)

// A Store holds counters, rate limits and locks.
type Store interface {
	// Count adds amount to a counter, or subtracts it. A new counter lasts for life.
	Count(ctx context.Context, key string, amount int64, subtract bool, life time.Duration) (int64, error)
	// ReadCounter returns 0 for a counter that does not exist.
	ReadCounter(ctx context.Context, key string) (int64, error)
	RemoveCounter(ctx context.Context, key string) error
	// Tally counts each tally in its window, which opens with its first request.
	Tally(ctx context.Context, tallies []Tally)
	RemoveWindow(ctx context.Context, key string, window time.Duration) error
	// Wait is TryLock for a caller who will ask again when it is woken. The lock is kept for
	// the one who has waited longest, until that one takes it or withdraws. The first call has waited 0.
	Wait(ctx context.Context, name string, holder format.Holder, life, waited time.Duration) (LockResult, error)
	Withdraw(ctx context.Context, name string, holder format.Holder)
	// Lock carries out action. For Unlock and OpenLock, life is the longest that the lock may still last.
	Lock(ctx context.Context, action LockAction, name string, holder format.Holder, life time.Duration) (LockResult, error)
}

// Redis is a Store whose answers can be lost, which leaves locks to be freed later.
type Redis interface {
	Store
	// Abandon adds one that is held, for at most life.
	Abandon(name string, holder format.Holder, life time.Duration)
	// FreeAbandoned frees them until ctx ends. FreeAbandonedNow is the last attempt, and fails if some may stay held.
	FreeAbandoned(ctx context.Context)
	FreeAbandonedNow() error
	// NotifyOnce sends all nodes a format.LockFreed message, and does not send it again after a lost reply.
	NotifyOnce(ctx context.Context, names []string) error
	// IsSharded reports whether Redis has several masters, which a node may find out at any time.
	IsSharded() bool
}

// errOverflow is the error of a count that would leave the range of int64. The counter is unchanged.
var errOverflow = errors.New("the counter would overflow int64")

// A Tally is a number of requests to add to a rate limit's window, and then the window's state.
type Tally struct {
	Key      string
	Window   time.Duration
	Requests int64

	Count int64
	// Remaining is the time left in the window: before, if it has yet to be opened in Redis, and after.
	Remaining time.Duration
	Err       error
}

// A LockAction is something to do with a lock.
type LockAction string

// The values are lock.lua's.
const (
	TryLock    LockAction = "try"
	awaitLock  LockAction = "wait"
	ExtendLock LockAction = "extend"
	// Unlock hands the lock to the waiter who is next, and OpenLock frees it for whoever asks first.
	Unlock   LockAction = "unlock"
	OpenLock LockAction = "open"
)

func (a LockAction) takes() bool { return a == TryLock || a == awaitLock }
func (a LockAction) frees() bool { return a == Unlock || a == OpenLock }

// A LockResult is Redis's answer to a LockAction.
type LockResult struct {
	// Ours is set if the lock is the holder's, or was until Unlock.
	Ours bool
	// Remaining is the time left of another's lock, after Wait. It is ttl.Forever if that has no TTL.
	Remaining time.Duration
}
