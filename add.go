package gorge

import (
	"context"
	"errors"
	"time"

	"github.com/gorgecache/gorge/internal/invalidation"
	"github.com/gorgecache/gorge/internal/l1"
	"github.com/gorgecache/gorge/internal/l2"
	"github.com/gorgecache/gorge/internal/tasks"
)

var (
	errContended = errors.New("the key kept changing, though it never held a live value")
	errQueued    = errors.New("an earlier write that covers the key is still waiting for replay")
)

// Add stores value unless Redis holds a live value for key, of any type. Of
// concurrent callers on all nodes exactly one gets true, which suits idempotency
// keys. An expired, invalidated or absent entry is not a live value; nor is one
// that Redis has evicted, or lost in a failover.
//
// While Redis is unreachable Add returns false and [ErrUnavailable]. After that
// error the value may or may not have been stored.
func (c *Cache[T]) Add(ctx context.Context, key string, value T, ttl time.Duration, tags ...string) (added bool, err error) {
	if err := c.check("key", []string{key}, tags); err != nil {
		return false, err
	}
	ttl, tags = c.cfg.lifetime(ttl), ownTags(tags)
	if c.store == nil {
		return c.writeLocal(key, value, ttl, tags, func(e *l1.Entry) bool {
			old, ok := e.Owner.(interface{ live(now time.Duration) bool })
			return ok && old.live(c.memory.Now())
		})
	}
	encoded, err := c.encode(value)
	if err != nil {
		return false, err
	}
	ctx, leave, open := c.enterWrite(ctx)
	if !open {
		return false, ErrClosed
	}
	defer leave()
	ctx, finish := c.observe(ctx, OpAdd, key, 1)
	added, err = c.add(ctx, c.item(key, l2.Value{TTL: ttl, Payload: encoded}), tags)
	err = c.unavailable(err)
	finish(Outcome{Err: err})
	return added, err
}

func (r *record[T]) live(now time.Duration) bool { return !r.absent && now < r.fresh }

func (n *Node) add(ctx context.Context, item l2.Item, tags []string) (bool, error) {
	const maxAttempts = 16
	giveUp := n.memory.Now() + n.opts.redisTimeout
	for attempts := 0; attempts < maxAttempts; {
		trust, claim := n.trustL2(), &l2.Reading{Key: item.Key}
		var tagsErr error
		if item.Tags, tagsErr = n.store.Claim(ctx, []*l2.Reading{claim}, tags, ""); claim.Err != nil {
			return false, claim.Err
		}
		live := claim.Value != nil && !claim.Value.Absent && claim.Remaining > 0
		decisive := tags
		if live {
			decisive = claim.Value.Tags.Names
		}
		// The replay would remove the value that blocks this Add, or else the one that it stores.
		if !trust.holds(item.Key, decisive) {
			n.queued.Set()
			if n.memory.Now() > giveUp || !tasks.Sleep(ctx, 5*time.Millisecond, nil) {
				return false, errQueued
			}
			continue
		}
		if live {
			return false, nil
		}
		if tagsErr != nil {
			return false, tagsErr
		}
		if added, err := n.commitAdd(ctx, claim, &item); added || err != nil {
			return added, err
		}
		attempts++
	}
	return false, errContended
}

// commitAdd differs from Node.write in two ways. It changes nothing unless it wins.
// And if it is not confirmed, only its message is queued, since the key may be someone else's.
func (n *Node) commitAdd(ctx context.Context, claim *l2.Reading, item *l2.Item) (bool, error) {
	added, err := n.store.Add(ctx, claim, item)
	change := invalidation.Change{Kind: invalidation.Unannounced, Names: []string{item.Key}}
	switch {
	case added:
		n.counts.sent.Add(1)
	case err != nil:
		n.enqueue(change, err)
	default:
		return false, nil
	}
	n.apply(change)
	return added, err
}
