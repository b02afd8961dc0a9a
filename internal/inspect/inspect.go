// Package inspect looks at what Redis holds, for people: the gorge command and package gorgedebug show it.
package inspect

import (
	"context"
	"strconv"
	"time"

	"github.com/gorgecache/gorge/internal/format"
	"github.com/gorgecache/gorge/internal/l2"
	"github.com/gorgecache/gorge/internal/transport"
	"github.com/gorgecache/gorge/internal/ttl"
)

// An Inspection is everything that Redis holds for a key, valid or not.
type Inspection struct {
	// Size is that of the whole entry, and 0 if there is none.
	Size int
	// Value is nil if the key holds only a token.
	Value     *format.Value
	Remaining time.Duration
	// Age is format.NoAge if the entry does not tell.
	Age time.Duration
	// MayBeSet is false if the value is known to come from a loader.
	MayBeSet bool
	// DeadTags are those of Value's tags that have been invalidated since it was stored.
	DeadTags []string
}

// State is missing, invalidated, expired or valid.
func (i Inspection) State() string {
	switch {
	case i.Value == nil:
		return "missing"
	case len(i.DeadTags) > 0:
		return "invalidated"
	case i.Remaining <= 0:
		return "expired"
	}
	return "valid"
}

// Entry reads key for a person, with commands that a read-only user may run.
func Entry(ctx context.Context, s *l2.Store, mode transport.Mode, key string) (Inspection, error) {
	entry := transport.Command("get", s.Keys.Entry(key))
	entry.Timed = true
	s.Redis.Do(ctx, mode, entry)
	var r l2.Lookup
	r.Parse(entry)
	found := Inspection{Size: len(entry.Text()), Value: r.Value, Remaining: r.Remaining, Age: r.Age}
	if r.Value == nil {
		return found, r.Err
	}
	found.MayBeSet = r.Header.MayBeSet()
	ops := make([]*transport.Op, len(r.Value.Tags.Names))
	for i, tag := range r.Value.Tags.Names {
		ops[i] = transport.Command("get", s.Keys.Tag(tag))
	}
	if err := ask(ctx, s, mode, ops); err != nil {
		return found, err
	}
	for i, op := range ops {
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
	Holder    format.Holder
	Waited    bool
	Remaining time.Duration
}

// Survey reads what each of names stands for, without reading any entry's value.
func Survey(ctx context.Context, s *l2.Store, names []string) ([]Holdings, error) {
	type questions struct{ entry, tag, counter, counterTTL, lock, lockTTL *transport.Op }
	var ops []*transport.Op
	plan := func(verb, key string) *transport.Op {
		op := transport.Command(verb, key)
		ops = append(ops, op)
		return op
	}
	asked := make([]questions, len(names))
	for i, name := range names {
		asked[i] = questions{
			entry:      plan("strlen", s.Keys.Entry(name)),
			tag:        plan("strlen", s.Keys.Tag(name)),
			counter:    plan("get", s.Keys.Counter(name)),
			counterTTL: plan("pttl", s.Keys.Counter(name)),
			lock:       plan("get", s.Keys.Lock(name)),
			lockTTL:    plan("pttl", s.Keys.Lock(name)),
		}
	}
	if err := ask(ctx, s, transport.Urgent, ops); err != nil {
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

// ask sends ops. A key of the wrong type is an answer, not a failure.
func ask(ctx context.Context, s *l2.Store, mode transport.Mode, ops []*transport.Op) error {
	s.Redis.Do(ctx, mode, ops...)
	for _, op := range ops {
		if op.Err != nil && !transport.IsWrongType(op.Err) {
			return op.Err
		}
	}
	return nil
}

// holdsValue takes an entry's STRLEN. A header alone belongs to a load or a write that is under way.
func holdsValue(length *transport.Op) bool {
	return transport.IsWrongType(length.Err) || length.Int() != 0 && length.Int() != format.HeaderSize
}

func counterState(value, pttl *transport.Op) *CounterState {
	count, err := strconv.ParseInt(value.Text(), 10, 64)
	if err != nil {
		return nil
	}
	return &CounterState{Count: count, Remaining: ttl.FromPTTL(pttl.Int())}
}

func lockState(value, pttl *transport.Op) *LockState {
	if value.Reply == nil {
		return nil
	}
	text := value.Text()
	holder := text[:min(len(text), format.IDSize)]
	return &LockState{Holder: format.Holder(holder), Waited: len(text) > format.IDSize, Remaining: ttl.FromPTTL(pttl.Int())}
}
