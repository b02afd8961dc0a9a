package l2

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/gorgecache/gorge/internal/format"
	"github.com/gorgecache/gorge/internal/transport"
)

// A Lookup is what Redis holds for one key. Its Value is nil unless all of that value's tags still hold.
type Lookup struct {
	Key string
	// Entry has no Header if no token was read.
	format.Entry
	// Holder has the key's lease, or had it last.
	Holder format.Holder
	// LeaseLeft is set by TakeLeases: the time until another holder's lease ends, unless it is renewed.
	LeaseLeft time.Duration
	// Err is set when Redis did not say.
	Err error

	clock transport.Clock
}

// Read looks up the Key of each lookup, and changes nothing. A damaged entry reads as none.
func (s *Store) Read(ctx context.Context, lookups []*Lookup) {
	ops := make([]*transport.Op, len(lookups))
	for i, l := range lookups {
		ops[i] = s.readOp(l.Key)
	}
	s.Redis.Do(ctx, 0, ops...)
	for i, l := range lookups {
		l.Parse(ops[i])
		l.ignoreDamage()
	}
	s.checkTags(ctx, lookups, format.Tags{})
}

// readOp uses GETEX, which counts as a write, so that a replica or a master that is cut off refuses it.
func (s *Store) readOp(key string) *transport.Op {
	//guard:lookup-writes replace arg 1 with "get" -> TestServerThatRefusesWritesVouchesForNothing/single
	op := transport.Command("getex", s.Keys.Entry(key))
	op.Timed = true
	return op
}

// Peek is Read for one key, without the payload of a large value.
func (s *Store) Peek(ctx context.Context, key string) *Lookup {
	return s.PeekMany(ctx, []string{key})[0]
}

// PeekMany is Peek for each of keys.
func (s *Store) PeekMany(ctx context.Context, keys []string) []*Lookup {
	const firstSize, growth = 512, 8
	lookups := make([]*Lookup, len(keys))
	for i, key := range keys {
		lookups[i] = &Lookup{Key: key}
	}
	for size, unread := firstSize, lookups; len(unread) > 0; size *= growth {
		unread = s.readStarts(ctx, unread, size)
	}
	s.checkTags(ctx, lookups, format.Tags{})
	return lookups
}

// readStarts reads so many bytes of each entry, and returns the lookups that need more.
func (s *Store) readStarts(ctx context.Context, lookups []*Lookup, size int) (unread []*Lookup) {
	ops := make([]*transport.Op, 0, 2*len(lookups))
	for _, l := range lookups {
		// This changes nothing, but counts as a write, as in readOp.
		write := transport.Command("pexpire", s.Keys.Entry(l.Key), 1, "gt")
		start := transport.Command("getrange", write.Key, 0, size-1)
		start.Timed = true
		ops = append(ops, write, start)
	}
	s.Redis.Do(ctx, 0, ops...)
	for i, l := range lookups {
		write, start := ops[2*i], ops[2*i+1]
		start.Err = cmp.Or(write.Err, start.Err)
		if start.Err != nil || len(start.Text()) < size {
			l.Parse(start)
			l.ignoreDamage()
			continue
		}
		var isRead bool
		l.Entry, isRead = format.ParseEntryStart(start.Text(), start.Time)
		if !isRead {
			unread = append(unread, l)
		}
	}
	return unread
}

// Parse takes the reply to a Timed command that read the key's entry.
func (l *Lookup) Parse(op *transport.Op) {
	*l = Lookup{Key: l.Key, Err: op.Err, clock: op.Clock}
	switch {
	case transport.IsWrongType(op.Err):
		l.Err = format.ErrDamaged
	case op.Err == nil && op.Reply != nil:
		l.Entry, l.Err = format.ParseEntry(op.Text(), op.Time)
	}
	if l.Header != "" {
		l.Holder = l.Header.Holder()
	}
}

func (l *Lookup) ignoreDamage() {
	if errors.Is(l.Err, format.ErrDamaged) {
		l.Err = nil
	}
}
