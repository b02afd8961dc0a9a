package l2

import (
	"context"
	"time"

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
