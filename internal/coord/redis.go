package coord

import (
	"context"
	"embed"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/gorgecache/gorge/internal/cleanup"
	"github.com/gorgecache/gorge/internal/format"
	"github.com/gorgecache/gorge/internal/l2"
	"github.com/gorgecache/gorge/internal/transport"
	"github.com/gorgecache/gorge/internal/ttl"
)

//go:embed scripts/*.lua
var scripts embed.FS

var (
	countScript = transport.NewScript(scripts, "count")
	lockScript  = transport.NewScript(scripts, "lock")
)

// freedForOlder is lock.lua's reply if a node of an older release waits, and has yet to be woken.
const freedForOlder = 3

var errNotACount = errors.New("the counter's key holds something other than a number")

// A RedisStore is the [Redis] of a real node.
type RedisStore struct {
	store *l2.Store
	// lateArrival is how long a command that got no answer is taken to be on its way.
	lateArrival time.Duration
	abandoned   *cleanup.List
	headStarts  *headStarts
}

// NewRedisStore keeps its keys beside those of store.
func NewRedisStore(store *l2.Store, lateArrival time.Duration) *RedisStore {
	return &RedisStore{store: store, lateArrival: lateArrival, abandoned: store.Channel.NewCleanup(format.LockFreed), headStarts: newHeadStarts()}
}

// IsSharded implements [Redis].
func (s *RedisStore) IsSharded() bool { return s.store.Redis.IsSharded() }

// Count implements [Store].
func (s *RedisStore) Count(ctx context.Context, key string, amount int64, subtract bool, life time.Duration) (int64, error) {
	op := countOp(s.store.Keys.Counter(key), amount, subtract, life)
	s.store.Redis.Do(ctx, 0, op)
	count, _, err := parseCount(op)
	return count, err
}

// ReadCounter implements [Store]. GETEX counts as a write, so no replica answers it.
func (s *RedisStore) ReadCounter(ctx context.Context, key string) (int64, error) {
	op := transport.Command("getex", s.store.Keys.Counter(key))
	s.store.Redis.Do(ctx, 0, op)
	if op.Err != nil || op.Reply == nil {
		return 0, op.Err
	}
	count, err := strconv.ParseInt(op.Text(), 10, 64)
	if err != nil {
		return 0, errNotACount
	}
	return count, nil
}

// RemoveCounter implements [Store].
func (s *RedisStore) RemoveCounter(ctx context.Context, key string) error {
	return s.removeOnce(ctx, s.store.Keys.Counter(key))
}

// RemoveWindow implements [Store].
func (s *RedisStore) RemoveWindow(ctx context.Context, key string, window time.Duration) error {
	return s.removeOnce(ctx, s.store.Keys.RateLimit(key, window))
}

func (s *RedisStore) removeOnce(ctx context.Context, redisKey string) error {
	op := transport.Command("del", redisKey)
	//guard:reset-sent-once skip -> TestLostReplyNeverResetsTwice/single
	op.BeforeResend = nil // it would remove what was counted after its first run
	s.store.Redis.Do(ctx, 0, op)
	return op.Err
}

// NotifyOnce implements [Redis].
func (s *RedisStore) NotifyOnce(ctx context.Context, names []string) error {
	channel := s.store.Channel
	if err := channel.Locate(ctx, 0); err != nil {
		return err
	}
	op := channel.PublishOps(0, channel.Notice(format.LockFreed, names...))[0]
	op.BeforeResend = nil
	s.store.Redis.Do(ctx, transport.Pinned, op)
	return op.Err
}

// Tally implements [Store].
func (s *RedisStore) Tally(ctx context.Context, tallies []Tally) {
	ops := make([]*transport.Op, len(tallies))
	for i, t := range tallies {
		ops[i] = countOp(s.store.Keys.RateLimit(t.Key, t.Window), t.Requests, false, t.Remaining)
	}
	s.store.Redis.Do(ctx, 0, ops...)
	for i := range tallies {
		t := &tallies[i]
		t.Count, t.Remaining, t.Err = parseCount(ops[i])
	}
}

func countOp(key string, amount int64, subtract bool, life time.Duration) *transport.Op {
	verb := "INCRBY"
	if subtract {
		verb = "DECRBY"
	}
	op := countScript.Op(key, verb, amount, ttl.Millis(life))
	//guard:count-sent-once skip -> TestLostReplyNeverCountsTwice/single
	op.BeforeResend = nil // it would count twice
	return op
}

func parseCount(op *transport.Op) (count int64, remaining time.Duration, err error) {
	if op.Err != nil {
		if transport.IsRedisError(op.Err) && strings.Contains(op.Err.Error(), "would overflow") {
			return 0, 0, errOverflow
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
	return count, ttl.FromPTTL(pttl), err
}

// Wait implements [Store].
func (s *RedisStore) Wait(ctx context.Context, name string, holder format.Holder, life, waited time.Duration) (LockResult, error) {
	return s.lock(ctx, awaitLock, name, holder, life, waited)
}

// Withdraw implements [Store].
func (s *RedisStore) Withdraw(ctx context.Context, name string, holder format.Holder) {
	s.free(ctx, name, s.lockOp(Unlock, name, holder, 0, 0))
}

// Lock implements [Store].
func (s *RedisStore) Lock(ctx context.Context, action LockAction, name string, holder format.Holder, life time.Duration) (LockResult, error) {
	return s.lock(ctx, action, name, holder, life, 0)
}

// lock runs lock.lua. If a failure may leave the lock held by nobody, the RedisStore keeps trying to free it.
func (s *RedisStore) lock(ctx context.Context, action LockAction, name string, holder format.Holder, life, waited time.Duration) (LockResult, error) {
	if action.takes() {
		s.headStarts.await(ctx, name)
	}
	op := s.lockOp(action, name, holder, life, waited)
	if action.frees() {
		s.free(ctx, name, op)
	} else {
		s.store.Redis.Do(ctx, 0, op)
	}
	switch reply := op.Int(); {
	case op.Err != nil:
		s.abandon(action, name, holder, life, op.Err)
		return LockResult{}, op.Err
	case reply < 0:
		return LockResult{Remaining: ttl.Finite(ttl.FromPTTL(-reply))}, nil
	case reply == 0:
		return LockResult{Remaining: ttl.Forever}, nil
	}
	return LockResult{Ours: true}, nil
}

func (s *RedisStore) free(ctx context.Context, name string, op *transport.Op) {
	channel := s.store.Channel
	//guard:unlock-sent-once skip -> TestLostReplyDoesNotTurnALockAgainstItsHolder/single
	op.BeforeResend = nil // a second run would call the lock lost
	channel.Free(ctx, 0, format.LockFreed, []string{name}, []*transport.Op{op})
	if op.Int() == freedForOlder {
		// First, since the message also wakes this node's waiters.
		s.headStarts.give(name)
		_ = channel.Publish(ctx, 0, channel.Notice(format.LockFreed, name)) // the waiter also polls
	}
}

func (s *RedisStore) lockOp(action LockAction, name string, holder format.Holder, life, waited time.Duration) *transport.Op {
	channel := s.store.Channel
	return lockScript.Op(s.store.Keys.Lock(name), string(action), string(holder), ttl.Millis(life),
		channel.ForScripts(), channel.Notice(format.LockFreed, name), waited.Milliseconds())
}

// Abandon implements [Redis].
func (s *RedisStore) Abandon(name string, holder format.Holder, life time.Duration) {
	s.abandon(Unlock, name, holder, life, nil)
}

// abandon follows an action that failed with err.
func (s *RedisStore) abandon(action LockAction, name string, holder format.Holder, life time.Duration, err error) {
	isTaking := action.takes()
	//guard:free-unanswered-take drop operand 3 -> TestLocksWhoseRepliesWereLostAreAllFreed/single
	if action == ExtendLock || isTaking && !transport.MayHaveRun(err) {
		return
	}
	item := cleanup.Item{Name: name, Holder: holder, Free: s.lockOp(Unlock, name, holder, life, 0)}
	latestStart := time.Now()
	if isTaking {
		latestStart = latestStart.Add(s.lateArrival)
		item.MayArriveUntil = latestStart
	}
	item.Expires = latestStart.Add(ttl.Finite(life))
	s.abandoned.Add(item)
}

// FreeAbandoned implements [Redis].
func (s *RedisStore) FreeAbandoned(ctx context.Context) { s.abandoned.Run(ctx) }

// FreeAbandonedNow implements [Redis].
func (s *RedisStore) FreeAbandonedNow() error {
	s.abandoned.Flush()
	count, cause := s.abandoned.Pending()
	if cause == nil {
		return nil
	}
	return fmt.Errorf("the node could not free %d of its locks, which may stay held until their TTL ends: %w", count, cause)
}

// LocksToFree counts the abandoned locks that Redis may still hold.
func (s *RedisStore) LocksToFree() int {
	count, _ := s.abandoned.Pending()
	return count
}
