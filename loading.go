package gorge

import (
	"cmp"
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/gorgecache/gorge/internal/l2"
)

// AddTags adds tags to the entry that is being loaded. Call it in a loader, with
// the loader's context. It is for tags that only the loaded record reveals, and
// costs two round trips. An empty or over-long tag fails the Fetch.
// Outside a loader it does nothing.
func AddTags(ctx context.Context, tags ...string) {
	choose(ctx, func(c *choices) { c.tags = append(c.tags, tags...) })
}

// SetTTL replaces the TTL of the entry that is being loaded. Call it in a loader,
// with the loader's context. With zero or less the value is returned but not cached.
// Outside a loader it does nothing.
func SetTTL(ctx context.Context, ttl time.Duration) {
	choose(ctx, func(c *choices) { c.ttl, c.hasTTL = ttl, true })
}

// choices are what a loader has said about its entry, and what it has seen.
type choices struct {
	tags   []string
	ttl    time.Duration
	hasTTL bool
	// seen holds, by tag, the first token under which the loader read an entry.
	seen map[string]string
}

type loadingKey struct{}

// A loading is a running loader, as its context shows it.
type loading struct {
	node  *Node
	outer *loading
	keys  []string
	// ahead is the number of the last flight that began before the loader did.
	ahead uint64
	ended atomic.Bool

	mu      sync.Mutex
	choices choices
	keySet  map[string]bool // made when it is first needed
}

func choose(ctx context.Context, change func(*choices)) {
	if l, _ := ctx.Value(loadingKey{}).(*loading); l != nil {
		l.choose(change)
	}
}

// witness tells l, and the loaders around it, that they have read an entry with these tags from n.
func (l *loading) witness(n *Node, tags l2.Tags) {
	for ; l != nil && len(tags.Names) > 0; l = l.outer {
		if l.node != n {
			continue
		}
		l.choose(func(c *choices) {
			if c.seen == nil {
				c.seen = make(map[string]string)
			}
			for i, tag := range tags.Names {
				c.seen[tag] = cmp.Or(c.seen[tag], tags.Tokens[i])
			}
		})
	}
}

func (l *loading) choose(change func(*choices)) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if !l.ended.Load() {
		change(&l.choices)
	}
}

func (l *loading) end() choices {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.ended.Store(true)
	return l.choices
}

// enclosingLoad returns the innermost loader that is running under ctx, or nil.
func enclosingLoad(ctx context.Context) *loading {
	l, _ := ctx.Value(loadingKey{}).(*loading)
	for l != nil && l.ended.Load() {
		l = l.outer
	}
	return l
}

// covers reports whether l, or a loader around it, is loading key. A read of that key on n would wait for itself.
func (l *loading) covers(n *Node, key string) bool {
	for ; l != nil; l = l.outer {
		sameKeys := l.node == n || l.node.store != nil && n.store != nil && l.node.opts.namespace == n.opts.namespace
		if sameKeys && !l.ended.Load() && l.loads(key) {
			return true
		}
	}
	return false
}

func (l *loading) loads(key string) bool {
	if len(l.keys) == 1 {
		return l.keys[0] == key
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.keySet == nil {
		l.keySet = make(map[string]bool, len(l.keys))
		for _, key := range l.keys {
			l.keySet[key] = true
		}
	}
	return l.keySet[key]
}
