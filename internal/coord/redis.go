package coord

import (
	"context"
	"embed"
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

// A RedisStore is the [Redis] of a real node.
type RedisStore struct {
	store *l2.Store
	// lateArrival is how long a command that got no answer is taken to be on its way.
	lateArrival time.Duration
	abandoned   *cleanup.List
}

// NewRedisStore keeps its keys beside those of store.
func NewRedisStore(store *l2.Store, lateArrival time.Duration) *RedisStore {
	return &RedisStore{store: store, lateArrival: lateArrival, abandoned: store.Channel.NewCleanup(format.LockFreed)}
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

// Lock implements [Store]. If a failure may leave the lock held by nobody, the RedisStore keeps trying to free it.
func (s *RedisStore) Lock(ctx context.Context, action LockAction, name string, holder format.Holder, life time.Duration) (LockResult, error) {
	op := s.lockOp(action, name, holder, life)
	if action == Unlock {
		//guard:unlock-sent-once skip -> TestLostReplyDoesNotTurnALockAgainstItsHolder/single
		op.BeforeResend = nil // a second run would call the lock lost
		s.store.Channel.Free(ctx, 0, format.LockFreed, []string{name}, []*transport.Op{op})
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

func (s *RedisStore) lockOp(action LockAction, name string, holder format.Holder, life time.Duration) *transport.Op {
	channel := s.store.Channel
	return lockScript.Op(s.store.Keys.Lock(name), string(action), string(holder), ttl.Millis(life), channel.ForScripts(), channel.Notice(format.LockFreed, name))
}

// abandon follows an action that failed with err.
func (s *RedisStore) abandon(action LockAction, name string, holder format.Holder, life time.Duration, err error) {
	isTaking := action == TryLock || action == AwaitLock
	//guard:free-unanswered-take drop operand 3 -> TestLocksWhoseRepliesWereLostAreAllFreed/single
	if action == ExtendLock || isTaking && !transport.MayHaveRun(err) {
		return
	}
	item := cleanup.Item{Name: name, Holder: holder, Free: s.lockOp(Unlock, name, holder, life)}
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
