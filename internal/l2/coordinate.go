package l2

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/gorgecache/gorge/internal/transport"
	"github.com/gorgecache/gorge/internal/ttl"
)

// ErrOverflow is the error of a count that would leave the range of int64. The counter is unchanged.
var ErrOverflow = errors.New("the counter would overflow int64")

// Count adds amount to a counter, or subtracts it. A new counter lasts for life.
func (s *Store) Count(ctx context.Context, key string, amount int64, subtract bool, life time.Duration) (int64, error) {
	op := countOp(s.names.counters+key, amount, subtract, life)
	s.redis.Do(ctx, 0, op)
	count, _, err := takeCount(op)
	return count, err
}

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

// Tally counts each tally in its window, which opens with its first request.
func (s *Store) Tally(ctx context.Context, tallies []Tally) {
	ops := make([]*transport.Op, len(tallies))
	for i, t := range tallies {
		ops[i] = countOp(s.names.rateLimit(t.Key, t.Window), t.Requests, false, t.Remaining)
	}
	s.redis.Do(ctx, 0, ops...)
	for i := range tallies {
		t := &tallies[i]
		t.Count, t.Remaining, t.Err = takeCount(ops[i])
	}
}

func countOp(key string, amount int64, subtract bool, life time.Duration) *transport.Op {
	verb := "INCRBY"
	if subtract {
		verb = "DECRBY"
	}
	op := run(countScript, key, verb, amount, millis(life))
	//guard:count-sent-once skip -> TestLostReplyNeverCountsTwice/single
	op.Again = nil // it would count twice
	return op
}

func takeCount(op *transport.Op) (count int64, remaining time.Duration, err error) {
	if op.Err != nil {
		if transport.Replied(op.Err) && strings.Contains(op.Err.Error(), "would overflow") {
			return 0, 0, ErrOverflow
		}
		return 0, 0, op.Err
	}
	parts, _ := op.Reply.([]any)
	if len(parts) != 2 {
		return 0, 0, fmt.Errorf("unexpected reply of type %T", op.Reply)
	}
	text, _ := parts[0].(string)
	pttl, _ := parts[1].(int64)
	count, err = strconv.ParseInt(text, 10, 64)
	return count, fromPTTL(pttl), err
}

// A LockAction is something to do with a lock.
type LockAction string

// The values are lock.lua's.
const (
	TryLock LockAction = "try"
	// AwaitLock is TryLock that asks for a message when the lock is freed.
	AwaitLock  LockAction = "wait"
	ExtendLock LockAction = "extend"
	Unlock     LockAction = "unlock"
)

// A LockResult is Redis's answer to a LockAction.
type LockResult struct {
	// Ours is set if the lock is the holder's, or was until Unlock.
	Ours bool
	// Remaining is the time left of another's lock, after AwaitLock. It is Forever if that has no TTL.
	Remaining time.Duration
}

// Lock carries out action. For Unlock, life is the longest that the lock may still last.
// If a failure may leave the lock held by nobody, the Store keeps trying to free it.
func (s *Store) Lock(ctx context.Context, action LockAction, name string, holder Holder, life time.Duration) (LockResult, error) {
	op := s.lockOp(action, name, holder, life)
	if action == Unlock {
		//guard:unlock-sent-once skip -> TestLostReplyDoesNotTurnALockAgainstItsHolder/single
		op.Again = nil // a second run would call the lock lost
	}
	s.redis.Do(ctx, 0, op)
	if op.Err != nil {
		s.abandonLock(action, name, holder, life, op.Err)
		return LockResult{}, op.Err
	}
	s.wake(ctx, Unlocked, []string{name}, []*transport.Op{op})
	switch reply := op.Int(); {
	case reply < 0:
		return LockResult{Remaining: time.Duration(min(-reply, millis(ttl.Longest))) * time.Millisecond}, nil
	case reply == refused:
		return LockResult{Remaining: Forever}, nil
	}
	return LockResult{Ours: true}, nil
}

func (s *Store) lockOp(action LockAction, name string, holder Holder, life time.Duration) *transport.Op {
	return run(lockScript, s.names.locks+name, string(action), string(holder), millis(life), s.inline(), s.notice(Unlocked, name))
}

// abandonLock follows an action that failed with err.
func (s *Store) abandonLock(action LockAction, name string, holder Holder, life time.Duration, err error) {
	taking := action == TryLock || action == AwaitLock
	//guard:free-unanswered-take drop operand 3 -> TestLocksWhoseRepliesWereLostAreAllFreed/single
	if action == ExtendLock || taking && !mayHaveRun(err) {
		return
	}
	f := free{op: s.lockOp(Unlock, name, holder, life), kind: Unlocked, name: name, holder: holder}
	latestStart := time.Now()
	if taking {
		latestStart = latestStart.Add(s.cfg.LeaseTTL)
		f.mayLand = latestStart
	}
	f.expires = latestStart.Add(ttl.Finite(life))
	s.abandon(f)
}
