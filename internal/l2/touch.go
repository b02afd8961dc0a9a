package l2

import (
	"context"
	"slices"
	"time"

	"github.com/gorgecache/gorge/internal/format"
	"github.com/gorgecache/gorge/internal/transport"
	"github.com/gorgecache/gorge/internal/ttl"
)

// Touch makes the value that was found, and its tags, last for at least life from now,
// and the key for stale beyond that. It reports false if the value has ended meanwhile.
func (s *Store) Touch(ctx context.Context, found *Lookup, life, stale time.Duration) (isLive bool, err error) {
	item := Item{Value: format.Value{TTL: life}, StaleFor: stale}
	tags := found.Value.Tags
	// Each token is read again after its extension, which does nothing to one that has just expired.
	var reads tagReads
	reads.add(s.Keys, tags.Names...)
	touch := touchScript.Op(s.Keys.Entry(found.Key), found.Header.Revision(), ttl.Millis(life), ttl.Millis(item.Life()))
	ops := slices.Concat(s.ExtendTagOps(tags.Names, item.Life()), reads.ops, []*transport.Op{touch})
	s.Redis.Do(ctx, 0, ops...)
	if err := transport.FirstError(ops); err != nil {
		return false, err
	}
	hasOldTag, err := reads.check(tags)
	return touch.Int() != refused && !hasOldTag, err
}
