//go:build !release

package workload

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/integration/ledger"
	"github.com/gorgecache/gorge/invalidation"
)

// This file has the calls that the first release lacks.

const hasRecentCalls = true

// A recentCache is Gorge. The plain cache that the checker must catch is not one.
type recentCache interface {
	GetMany(ctx context.Context, keys []string) (map[string]Record, error)
	Touch(ctx context.Context, key string, ttl time.Duration) error
	Invalidate(ctx context.Context, changes ...invalidation.Change) error
}

func withInheritedTags(open Opener) Opener {
	return func(client redis.UniversalClient, opts ...gorge.Option) (Cache, error) {
		return open(client, append(opts, gorge.WithInheritedTags(true))...)
	}
}

func recentWrites(n *Node) []writeMethod {
	if _, ok := n.Cache.(recentCache); !ok {
		return nil
	}
	return []writeMethod{{"Invalidate", Caller.invalidate}}
}

// invalidate covers a key and its parts in one write, each by its name or by its tag, and at times a prefix too.
func (c Caller) invalidate(ctx context.Context, at Target) error {
	var keys, prefixes []string
	tags := []string{at.Tag}
	for _, key := range c.names.WithParts(at.Key) {
		if tag := c.names.ownTag[key]; tag != "" && c.Percent(40) {
			tags = append(tags, tag)
		} else {
			keys = append(keys, key)
		}
	}
	if c.Percent(5) {
		prefixes = append(prefixes, groupOf(c.names.Key(c.Dice)))
	}
	scopes := slices.Concat(ledger.Key.Scopes(keys...), ledger.Tag.Scopes(tags...), ledger.Prefix.Scopes(prefixes...))
	return c.write(ctx, "Invalidate", at, scopes, func(*ledger.Write) error {
		return c.Node.Cache.(recentCache).Invalidate(ctx, invalidation.Keys(keys...), invalidation.Tags(tags...), invalidation.Prefixes(prefixes...))
	})
}

func (l load) tagOneKey(ctx context.Context) {
	o := &l.origins[l.IntN(len(l.origins))]
	tag := l.run.Names.Tag(l.Dice)
	gorge.AddTagsFor(ctx, l.node.keyInView(o.Key), tag)
	o.Tags = append(o.Tags, tag)
}

func (c Caller) readWithRecentCall(ctx context.Context, key string) {
	recent, ok := c.Node.Cache.(recentCache)
	switch n := c.IntN(10); {
	case !ok:
		c.fetch(ctx, key)
	case n < 5:
		c.getMany(ctx, recent, append(c.names.someKeys(c.Dice, 5), key))
	case n < 8:
		c.touch(ctx, recent, key)
	default:
		c.bypass(ctx, key)
	}
}

// lookUp reads keys without loading them.
func (c Caller) lookUp(ctx context.Context, keys []string) {
	if recent, ok := c.Node.Cache.(recentCache); ok {
		c.getMany(ctx, recent, keys)
	}
}

func (c Caller) getMany(ctx context.Context, from recentCache, keys []string) {
	r := c.begin("GetMany", keys[0])
	defer c.end()
	all, err := from.GetMany(ctx, keys)
	if err != nil && !errors.Is(err, gorge.ErrMiss) {
		c.check(ctx, r, Record{}, err)
	}
	for _, r.Key = range keys {
		got, found := all[r.Key]
		if found {
			c.check(ctx, r, got, nil)
		}
		// GetMany also leaves out a "not found", which may be an older one from L1.
		if found || err == nil && c.Node.kind.auditor {
			c.run.Ledger.LookedUp(r, found)
		}
	}
}

// touch is no write. It must never revive a value, which the next read would show.
func (c Caller) touch(ctx context.Context, in recentCache, key string) {
	r := ledger.Read{Method: "Touch", Key: key, Node: c.Node.ID, Began: c.run.Now()}
	err := in.Touch(ctx, key, c.Between(time.Second, 2*time.Minute))
	c.noteLookup(r, err)
	switch {
	case err == nil:
		c.run.Tally.Add(touches, 1)
	case errors.Is(err, gorge.ErrMiss), errors.Is(err, gorge.ErrUnavailable), c.isExcused(err):
	default:
		c.run.Report(&ledger.Violation{Rule: FetchAnswers, Detail: fmt.Sprintf("%v failed: %v", r, err)})
	}
	c.Get(ctx, key)
}

// bypass must get what its own loader gives, and no other read ever may.
func (c Caller) bypass(ctx context.Context, key string) {
	want := c.run.Ledger.Issue(ledger.Origin{Key: key, Method: "load under Bypass", Node: c.Node.ID, Void: true})
	got, err := c.Node.Fetch(gorge.Bypass(context.WithoutCancel(ctx)), key, c.ttl(), func(context.Context) (Record, error) { return want, nil })
	c.run.Tally.Add(bypasses, 1)
	if (err != nil || got != want) && !c.Node.wasClosed(err) {
		detail := fmt.Sprintf("Fetch under Bypass on node %d returned %+v and %v, not %+v", c.Node.ID, got, err, want)
		c.run.Report(&ledger.Violation{Rule: ledger.RealValues, Detail: detail})
	}
}

// Repairs returns what the node says of the writes that Redis lost.
func (n *Node) Repairs() (losses, names uint64) {
	stats := n.Stats()
	return stats.RedisLosses, stats.WritesRepaired
}

// gaps counts the times that the node may have missed messages.
func (n *Node) gaps() uint64 {
	stats := n.Stats()
	return stats.Resubscriptions + stats.L1DropsOnBadMessage + stats.L1DropsOnFailover
}
