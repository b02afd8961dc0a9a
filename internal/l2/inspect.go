package l2

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"strconv"
	"strings"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/gorgecache/gorge/internal/transport"
)

// An Inspection is everything that Redis holds for a key, valid or not.
type Inspection struct {
	// Size is that of the whole entry, and 0 if there is none.
	Size int
	// Value is nil if the key holds only a token.
	Value     *Value
	Remaining time.Duration
	// DeadTags are those of Value's tags that have been invalidated since it was stored.
	DeadTags []string
}

// Inspect reads key for a person, with commands that a read-only user may run.
func (s *Store) Inspect(ctx context.Context, key string) (Inspection, error) {
	entry := command("get", s.names.entries+key)
	entry.Timed = true
	s.redis.Do(ctx, transport.Urgent, entry)
	var r Reading
	r.take(entry)
	found := Inspection{Size: len(entry.Text()), Value: r.Value, Remaining: r.Remaining}
	if r.Value == nil {
		return found, r.Err
	}
	ops := make([]*transport.Op, len(r.Value.Tags.Names))
	for i, tag := range r.Value.Tags.Names {
		ops[i] = command("get", s.names.tags+tag)
	}
	s.redis.Do(ctx, transport.Urgent, ops...)
	for i, op := range ops {
		if op.Err != nil && !wrongType(op.Err) {
			return found, op.Err
		}
		if op.Text() != r.Value.Tags.Tokens[i] {
			found.DeadTags = append(found.DeadTags, r.Value.Tags.Names[i])
		}
	}
	return found, nil
}

// Holdings is what Redis holds under one name, of every kind.
type Holdings struct {
	// Entry is set if there is a value, valid or not. Tag is set if some entry has been given that tag.
	Entry, Tag bool
	// Counter and Lock are nil if there is none.
	Counter *CounterState
	Lock    *LockState
}

// A CounterState is a counter as Redis holds it.
type CounterState struct {
	Count     int64
	Remaining time.Duration
}

// A LockState is a lock as Redis holds it.
type LockState struct {
	Holder    Holder
	Waited    bool
	Remaining time.Duration
}

// Survey reads what each of names stands for, without reading any entry's value.
func (s *Store) Survey(ctx context.Context, names []string) ([]Holdings, error) {
	type questions struct{ entry, tag, counter, counterTTL, lock, lockTTL *transport.Op }
	var ops []*transport.Op
	ask := func(verb, key string) *transport.Op {
		op := command(verb, key)
		ops = append(ops, op)
		return op
	}
	asked := make([]questions, len(names))
	for i, name := range names {
		asked[i] = questions{
			entry:      ask("strlen", s.names.entries+name),
			tag:        ask("strlen", s.names.tags+name),
			counter:    ask("get", s.names.counters+name),
			counterTTL: ask("pttl", s.names.counters+name),
			lock:       ask("get", s.names.locks+name),
			lockTTL:    ask("pttl", s.names.locks+name),
		}
	}
	if err := s.read(ctx, ops); err != nil {
		return nil, err
	}
	found := make([]Holdings, len(names))
	for i, q := range asked {
		found[i] = Holdings{
			Entry:   holdsValue(q.entry),
			Tag:     q.tag.Int() > 0,
			Counter: counterState(q.counter, q.counterTTL),
			Lock:    lockState(q.lock, q.lockTTL),
		}
	}
	return found, nil
}

// read sends ops. A key of the wrong type is an answer, not a failure.
func (s *Store) read(ctx context.Context, ops []*transport.Op) error {
	s.redis.Do(ctx, transport.Urgent, ops...)
	for _, op := range ops {
		if op.Err != nil && !wrongType(op.Err) {
			return op.Err
		}
	}
	return nil
}

// holdsValue takes an entry's STRLEN. A header alone belongs to a load or a write that is under way.
func holdsValue(length *transport.Op) bool {
	return wrongType(length.Err) || length.Int() != 0 && length.Int() != headerSize
}

func counterState(value, pttl *transport.Op) *CounterState {
	count, err := strconv.ParseInt(value.Text(), 10, 64)
	if err != nil {
		return nil
	}
	return &CounterState{Count: count, Remaining: fromPTTL(pttl.Int())}
}

func lockState(value, pttl *transport.Op) *LockState {
	if value.Reply == nil {
		return nil
	}
	text := value.Text()
	holder := text[:min(len(text), tokenSize)]
	return &LockState{Holder: Holder(holder), Waited: len(text) > tokenSize, Remaining: fromPTTL(pttl.Int())}
}

func fromPTTL(ms int64) time.Duration {
	const noExpiry = -1
	if ms == noExpiry || ms > Forever.Milliseconds() {
		return Forever
	}
	return time.Duration(max(ms, 0)) * time.Millisecond
}

// Keys yields the key of each entry that starts with prefix, valid or not, as the masters list them.
// As with SCAN, a key may come twice. An error ends the sequence.
func (s *Store) Keys(ctx context.Context, prefix string) iter.Seq2[string, error] {
	return func(yield func(string, error) bool) {
		masters, err := s.redis.ConnectAll(ctx, transport.Urgent)
		if err != nil {
			yield("", err)
			return
		}
		for _, master := range masters {
			defer master.Close()
		}
		for _, master := range masters {
			if !s.keysOf(ctx, master, prefix, yield) {
				return
			}
		}
	}
}

// keysOf reports whether to go on to the next master.
func (s *Store) keysOf(ctx context.Context, master *transport.Conn, prefix string, yield func(string, error) bool) bool {
	var cursor uint64
	for {
		keys, next, err := s.pageOfKeys(ctx, master, prefix, cursor)
		if err != nil {
			yield("", err)
			return false
		}
		for _, key := range keys {
			if !yield(key, nil) {
				return false
			}
		}
		if next == 0 {
			return true
		}
		cursor = next
	}
}

func (s *Store) pageOfKeys(ctx context.Context, master *transport.Conn, prefix string, cursor uint64) (keys []string, next uint64, err error) {
	page := redis.NewScanCmd(ctx, nil, "scan", cursor, "match", s.names.prefixPattern(prefix), "count", scanCount)
	if err := master.Do(ctx, page); err != nil {
		return nil, 0, err
	}
	listed, next := page.Val()
	lengths := make([]*transport.Op, len(listed))
	for i, key := range listed {
		lengths[i] = command("strlen", key)
	}
	if err := s.read(ctx, lengths); err != nil {
		return nil, 0, err
	}
	for i, key := range listed {
		if holdsValue(lengths[i]) {
			keys = append(keys, strings.TrimPrefix(key, s.names.entries))
		}
	}
	return keys, next, nil
}

// ListenAsTool renames the Store's own channel, by which nodes are counted, so that it is not taken for one.
// Call it before Subscribe.
func (s *Store) ListenAsTool(ctx context.Context) error {
	current, err := s.address(ctx, transport.Urgent)
	if err != nil {
		return err
	}
	renamed := *current
	renamed.private += "-tool"
	s.addr.Store(&renamed)
	return nil
}

// ErrUnfit marks a server that answers a command otherwise than Redis 7 does.
var ErrUnfit = errors.New("the server does not answer as Redis 7 does")

// TryCommands uses the options that reads need and older servers lack, on a key that it then removes.
func (s *Store) TryCommands(ctx context.Context) error {
	const life = 10_000 // milliseconds
	key := s.names.guards + "doctor" + strconv.FormatUint(uint64(s.id), 16)
	create := command("set", key, "first", "nx", "get", "px", life)
	find := command("set", key, "second", "nx", "get", "px", life)
	prolong := command("pexpire", key, 2*life, "gt")
	for _, op := range []*transport.Op{create, find, prolong, command("del", key)} {
		s.redis.Do(ctx, transport.Urgent, op)
		if op.Err != nil {
			return op.Err
		}
	}
	if find.Text() != "first" {
		return fmt.Errorf("%w: SET NX GET did not return the value of a key that exists", ErrUnfit)
	}
	return nil
}
