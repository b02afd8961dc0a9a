package l2

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/gorgecache/gorge/internal/tasks"
	"github.com/gorgecache/gorge/internal/transport"
	"github.com/gorgecache/gorge/invalidation"
)

// A lease or a lock is abandoned when it may be ours though nobody here uses it: the command
// that took or freed it got no answer. Freeing it spares others the wait for its TTL.

const (
	// Leases and locks each have these bounds. What does not fit is left to expire.
	maxAbandoned      = 10_000
	maxAbandonedBytes = 8 << 20 // of names
	// retrySpacing is how long a retry waits for each one that is listed,
	// so that a list of any length costs Redis at most 1,000 retries a second.
	retrySpacing = time.Millisecond
	// gathering is the pause before each round, so that its frees share a pipeline.
	gathering = 10 * time.Millisecond
)

// A free is the command that frees one lease or lock, and its schedule.
type free struct {
	op   *transport.Op
	kind invalidation.Kind // of the message that wakes its waiters
	name string
	// holder is set for a lock, so that a caller who repeats Unlock lists it once.
	holder Holder
	// expires is when it has ended by itself at the latest.
	expires time.Time
	// mayLand is set if the command that takes it may still be on its way to Redis, until then.
	mayLand time.Time

	// answered is set once Redis has run the command.
	answered bool
	due      time.Time
	backoff  tasks.Backoff
}

// done reports whether f needs no further attempt. No error ends the attempts
// early, since even a refusal, such as LOADING or READONLY, may pass.
func (f *free) done(now time.Time) bool {
	if f.op.Err != nil {
		//guard:free-despite-refusals replace with _ || transport.Replied(f.op.Err) -> TestUnlockOutlastsARefusal/single
		return now.After(f.expires)
	}
	//guard:free-unanswered-lock true -> TestLockTakenAfterItsCallerLeftIsFreed
	return f.op.Int() != refused || now.After(f.mayLand)
}

func mayHaveRun(err error) bool {
	return !errors.Is(err, transport.ErrNotSent) && !transport.Replied(err)
}

// abandonLease follows an attempt to take a lease that failed with err.
func (s *Store) abandonLease(key string, holder Holder, err error) {
	//guard:release-abandoned false -> TestLeaseTakenWithoutAnAnswerIsFreed
	if mayHaveRun(err) {
		s.Abandon([]string{key}, holder)
	}
}

// abandon lists f. Unless it says otherwise, it expires as a lease does.
func (s *Store) abandon(f free) {
	if f.expires.IsZero() {
		f.expires = time.Now().Add(s.cfg.LeaseTTL)
	}
	f.name = strings.Clone(f.name)
	s.abandoned.add(&f)
	s.abandoned.added.Set()
}

// FreeAbandoned frees abandoned leases and locks until ctx ends.
func (s *Store) FreeAbandoned(ctx context.Context) {
	for tasks.Sleep(ctx, s.abandoned.untilDue(), s.abandoned.added) && tasks.Sleep(ctx, gathering, nil) {
		s.freeDue(ctx, time.Now())
	}
}

// FreeAbandonedNow is a closing node's last attempt. It returns an error if locks may stay held.
// Leases end by themselves soon, so they are no cause for one.
func (s *Store) FreeAbandonedNow(ctx context.Context) error {
	const everything = 24 * time.Hour
	//guard:free-at-close skip -> TestCloseFreesALockWhoseUnlockFailed
	s.freeDue(ctx, time.Now().Add(everything))
	stuck, cause := s.abandoned.stuckLocks()
	if stuck == 0 {
		return nil
	}
	return fmt.Errorf("the node could not free %d of its locks, which may stay held until their TTL ends: %w", stuck, cause)
}

// LocksToFree counts the abandoned locks that Redis may still hold.
func (s *Store) LocksToFree() (locks int) {
	s.abandoned.mu.Lock()
	defer s.abandoned.mu.Unlock()
	for f := range s.abandoned.frees {
		if f.kind == Unlocked && !f.answered {
			locks++
		}
	}
	return locks
}

func (s *Store) freeDue(ctx context.Context, by time.Time) {
	s.abandoned.round.Lock()
	defer s.abandoned.round.Unlock()
	frees := s.abandoned.due(by)
	if len(frees) == 0 {
		return
	}
	ops := make([]*transport.Op, len(frees))
	for i, f := range frees {
		ops[i] = f.op
	}
	s.redis.Do(ctx, transport.Urgent, ops...)
	s.wakeFreed(ctx, Released, frees)
	s.wakeFreed(ctx, Unlocked, frees)
	s.abandoned.settle(frees)
}

func (s *Store) wakeFreed(ctx context.Context, kind invalidation.Kind, frees []*free) {
	var names []string
	var ops []*transport.Op
	for _, f := range frees {
		if f.kind == kind {
			names = append(names, f.name)
			ops = append(ops, f.op)
		}
	}
	s.wake(ctx, kind, names, ops)
}

// abandoned is the list of frees.
type abandoned struct {
	added tasks.Signal
	// round is held while frees are sent, and guards their ops.
	round sync.Mutex

	mu      sync.Mutex
	frees   map[*free]struct{}
	holders map[Holder]struct{}
	// Leases and locks are counted apart, so that a flood of one leaves room for the other.
	leases, locks usage
	// unlisted counts the locks that did not fit. The last of them has ended by unlistedUntil.
	unlisted      int
	unlistedUntil time.Time
}

type usage struct{ count, bytes int }

var errTooManyAbandoned = errors.New("too many locks were waiting to be freed")

func (a *abandoned) usageOf(f *free) *usage {
	if f.kind == Unlocked {
		return &a.locks
	}
	return &a.leases
}

func (a *abandoned) add(f *free) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.frees == nil {
		a.frees = make(map[*free]struct{})
		a.holders = make(map[Holder]struct{})
	}
	if _, listed := a.holders[f.holder]; listed {
		return
	}
	used := a.usageOf(f)
	if used.count >= maxAbandoned || used.bytes+len(f.name) > maxAbandonedBytes {
		a.leaveOut(f)
		return
	}
	used.count++
	used.bytes += len(f.name)
	a.frees[f] = struct{}{}
	if f.holder != "" {
		a.holders[f.holder] = struct{}{}
	}
}

func (a *abandoned) leaveOut(f *free) {
	if f.kind != Unlocked {
		return
	}
	if time.Now().After(a.unlistedUntil) {
		a.unlisted = 0
	}
	a.unlisted++
	if f.expires.After(a.unlistedUntil) {
		a.unlistedUntil = f.expires
	}
}

func (a *abandoned) remove(f *free) {
	used := a.usageOf(f)
	used.count--
	used.bytes -= len(f.name)
	delete(a.frees, f)
	delete(a.holders, f.holder)
}

func (a *abandoned) untilDue() time.Duration {
	a.mu.Lock()
	defer a.mu.Unlock()
	now := time.Now()
	wait := Forever
	for f := range a.frees {
		wait = min(wait, f.due.Sub(now))
	}
	return wait
}

func (a *abandoned) due(by time.Time) (frees []*free) {
	a.mu.Lock()
	defer a.mu.Unlock()
	for f := range a.frees {
		if !f.due.After(by) {
			frees = append(frees, f)
		}
	}
	slices.SortFunc(frees, func(a, b *free) int { return strings.Compare(a.name, b.name) }) // so that a simulation replays
	return frees
}

// settle removes the frees that are done, and says when the others are tried again.
func (a *abandoned) settle(sent []*free) {
	a.mu.Lock()
	defer a.mu.Unlock()
	now := time.Now()
	for _, f := range sent {
		f.answered = f.op.Err == nil
		if f.done(now) {
			a.remove(f)
		}
	}
	spacing := time.Duration(len(a.frees)) * retrySpacing
	for _, f := range sent {
		f.due = now.Add(max(f.backoff.Next(), spacing))
	}
}

// stuckLocks counts the locks that Redis has not answered for, and gives the reason for one of them.
func (a *abandoned) stuckLocks() (stuck int, cause error) {
	a.round.Lock()
	defer a.round.Unlock()
	a.mu.Lock()
	defer a.mu.Unlock()
	if time.Now().Before(a.unlistedUntil) {
		stuck = a.unlisted
		cause = errTooManyAbandoned
	}
	for f := range a.frees {
		if f.kind == Unlocked && f.op.Err != nil {
			stuck++
			cause = f.op.Err
		}
	}
	return stuck, cause
}
