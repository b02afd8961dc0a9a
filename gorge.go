// Package gorge is a two-tier cache for services that run as many replicas.
//
// Each replica is a [Node], with its own L1 in memory. All share Redis as L2,
// and a write on one evicts the old value from the others. [New] returns a typed
// view of a node, and [Cache.Fetch] reads through both tiers to a loader.
//
// A write is Set, SetMany, a winning Add, Take or Update, Delete, InvalidateTags,
// DeletePrefix, Clear or Invalidate. It is acknowledged when it returns nil. It supersedes a value whose
// load had begun, or whose Set had returned, before the write began.
//
//  1. Once a write returns, no read that starts on that node returns a value it superseded.
//  2. Once a write is acknowledged, Redis never again serves such a value, however late its load arrives.
//  3. No node returns one more than [WithMaxStaleness] later, whatever happened
//     to its subscription. After [Node.Sync] that bound is zero.
//  4. Callers on all nodes that miss a key together share one load.
//  5. While Redis is down, Fetch answers from L1 or the loader, and the writes
//     that Redis missed are applied as invalidations once it is back.
//  6. Under overload, the work sent to Redis and the source stays in proportion to the callers who still wait.
//  7. If Redis loses an acknowledged write, the node that made it, or one that heard it, applies it again, as an invalidation.
//  8. A change recorded through package gorgesql is applied once its transaction commits.
//
// The manual in the repository's docs folder gives the limits of each.
package gorge

import (
	"errors"
	"sync/atomic"

	"github.com/redis/go-redis/v9"

	"github.com/gorgecache/gorge/internal/read"
)

// A Cache is a typed view of a [Node]. Views share the node's keys, tags, memory budget and subscription.
//
// An entry of a type with other fields reads as a miss. Two types with the same fields
// look alike in Redis, so give each view its own [WithKeyPrefix].
type Cache[T any] struct {
	*Node
	reads   *read.View[T]
	storage storage[T]
	cfg     viewSettings
	// repeatsPrefix is set once the view has read or stored a key that begins with its prefix.
	repeatsPrefix atomic.Bool
}

// New starts a node and returns a view of it. See [NewNode] and [For].
func New[T any](client redis.UniversalClient, opts ...Option) (*Cache[T], error) {
	s, err := newSettings(client, opts)
	if err != nil {
		return nil, err
	}
	view := s.view
	if err := view.fitTo(&s.node); err != nil {
		return nil, err
	}
	counters := newCounters(s.node.metrics)
	coder, err := newCoder[T](&view, &s.node, counters)
	if err != nil {
		return nil, err
	}
	// These belong to T's view, and are no defaults for others.
	s.view.schemaVersion = ""
	s.view.KeyPrefix = ""
	s.view.Name = ""
	s.view.MemoryOnly = false
	node, err := newNode(client, s, counters)
	if err != nil {
		return nil, err
	}
	return newView(node, view, coder), nil
}

// For returns a view of node for values of type T. It takes view options only.
// It refuses a type that the default codec would silently empty.
func For[T any](node *Node, opts ...Option) (*Cache[T], error) {
	if node == nil {
		return nil, errors.New("gorge: For: the node is nil")
	}
	if node.closed.Load() {
		return nil, ErrClosed
	}
	s := settings{view: node.defaults, viewOnly: true}
	s.view.isCopyOnReadInherited = true
	if err := s.apply(opts); err != nil {
		return nil, err
	}
	if err := s.view.fitTo(&node.opts); err != nil {
		return nil, err
	}
	coder, err := newCoder[T](&s.view, &node.opts, node.counters)
	if err != nil {
		return nil, err
	}
	return newView(node, s.view, coder), nil
}

// Key returns key with the view's prefix, as the methods of [Node], package gorgesql and the gorge command take it.
func (c *Cache[T]) Key(key string) string {
	whole := c.wholeKey(key)
	c.issued.add(whole)
	return whole
}

func (c *Cache[T]) wholeKeys(keys []string) []string {
	if c.cfg.KeyPrefix == "" {
		return keys
	}
	whole := make([]string, len(keys))
	for i, key := range keys {
		whole[i] = c.wholeKey(key)
	}
	return whole
}
