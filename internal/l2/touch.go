package l2

import (
	"context"
	"time"

	"github.com/gorgecache/gorge/internal/transport"
)

var touchScript = script("header", "touch")

// Touch makes the value that reading found, and its tags, last for at least ttl from now,
// and the key for stale beyond that. It reports false if the value has ended meanwhile.
func (s *Store) Touch(ctx context.Context, reading *Reading, ttl, stale time.Duration) (live bool, err error) {
	item := Item{Value: Value{TTL: ttl}, Stale: stale}
	tags := reading.Value.Tags
	ops := s.AppendKeeps(nil, tags.Names, item.Life())
	// Each token is read again after its extension, which does nothing to one that has just expired.
	reads := make(map[string]*transport.Op, len(tags.Names))
	for _, tag := range tags.Names {
		reads[tag] = command("getex", s.names.tags+tag)
		ops = append(ops, reads[tag])
	}
	touch := run(touchScript, s.names.entries+reading.Key, reading.header.revision(), millis(ttl), millis(item.Life()))
	ops = append(ops, touch)
	s.redis.Do(ctx, 0, ops...)
	if err := transport.FirstError(ops); err != nil {
		return false, err
	}
	return touch.Int() != refused && !tagsHaveChanged(tags, reads), nil
}
