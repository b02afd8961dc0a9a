package workload

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/integration/ledger"
)

type (
	// A Record is what the cache holds.
	Record = ledger.Record
	// A Loader is Fetch's.
	Loader = func(context.Context) (Record, error)
	// A BatchLoader is FetchMany's.
	BatchLoader = func(context.Context, []string) (map[string]Record, error)
)

// A Cache is what is checked: Gorge, or something that claims to be as good.
type Cache interface {
	Fetch(ctx context.Context, key string, ttl time.Duration, load Loader, tags ...string) (Record, error)
	FetchResult(ctx context.Context, key string, ttl time.Duration, load Loader, tags ...string) (gorge.Result[Record], error)
	FetchMany(ctx context.Context, keys []string, ttl time.Duration, load BatchLoader, tags ...string) (map[string]Record, error)
	Get(ctx context.Context, key string) (Record, error)
	Set(ctx context.Context, key string, value Record, ttl time.Duration, tags ...string) error
	SetMany(ctx context.Context, values map[string]Record, ttl time.Duration, tags ...string) error
	Add(ctx context.Context, key string, value Record, ttl time.Duration, tags ...string) (bool, error)
	Delete(ctx context.Context, keys ...string) error
	InvalidateTags(ctx context.Context, tags ...string) error
	DeletePrefix(ctx context.Context, prefix string) error
	Clear(ctx context.Context) error
	Sync(ctx context.Context) error
	Stats() gorge.Stats
	Close() error
}

// An Opener starts a Cache.
type Opener func(redis.UniversalClient, ...gorge.Option) (Cache, error)

// OpenGorge is the usual Opener.
func OpenGorge(client redis.UniversalClient, opts ...gorge.Option) (Cache, error) {
	return gorge.New[Record](client, opts...)
}

// A Kind is a way to set a node up.
type Kind struct {
	options []gorge.Option
	jitter  float64
	// An auditor has no L1, and its callers take turns, so it has no earlier flight for a read to join.
	auditor bool
	// These two use what the first release lacks, and are left out in a build against it.
	prefixed, inherits bool
	// This one is left out in a build against either release.
	storesInBackground bool
}

// The kinds of node.
var (
	Inheriting = Kind{inherits: true}
	Prefixed   = Kind{prefixed: true, storesInBackground: true}
	Impatient  = Kind{options: refreshing(gorge.WithSoftTimeout(2 * time.Millisecond))}
	Compressed = Kind{options: refreshing(gorge.WithL1TTL(time.Second), gorge.WithCompression(1)), jitter: 0.2, inherits: true, storesInBackground: true}
	Auditing   = Kind{options: []gorge.Option{gorge.WithL1Disabled(true)}, auditor: true}
)

// refreshing returns the options of a node that reloads in the background, and serves stale values when a load fails.
func refreshing(more ...gorge.Option) []gorge.Option {
	return append(more, gorge.WithStaleWhileRevalidate(true), gorge.WithStaleIfError(time.Minute))
}

// A Node is one replica in a run.
type Node struct {
	Cache
	// ID counts the run's nodes from 0, in the order in which they joined.
	ID    int
	kind  Kind
	views views
	// secondShape has the same keys under another schema version. It is nil unless the cache is the newest Gorge.
	secondShape Cache

	synced  atomic.Int64 // see ledger.Read.Synced
	exiting atomic.Bool
	// turn is held by the auditor's present caller.
	turn chan struct{}
}

// Join starts a node. It has no traffic yet. Calls must not overlap.
func (r *Run) Join(kind Kind, open Opener, client redis.UniversalClient, opts ...gorge.Option) (*Node, error) {
	if kind.prefixed {
		open = withKeyPrefix(open)
	}
	if kind.inherits {
		open = withInheritedTags(open)
	}
	own := []gorge.Option{gorge.WithMaxStaleness(r.MaxStaleness), gorge.WithExpirationJitter(kind.jitter)}
	cache, err := open(client, slices.Concat(opts, own, kind.options, kind.newestOptions())...)
	if err != nil {
		return nil, err
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	n := &Node{Cache: cache, ID: r.joined, kind: kind, turn: make(chan struct{}, 1)}
	if err := r.openViews(n); err != nil {
		return nil, errors.Join(err, cache.Close())
	}
	r.joined++
	r.nodes = append(r.nodes, n)
	return n, nil
}

// Leave takes a node out of the run at once, and returns what closes it, under the calls that it is making.
func (r *Run) Leave(n *Node) (closeNode func()) {
	n.exiting.Store(true)
	r.mu.Lock()
	defer r.mu.Unlock()
	r.nodes = slices.DeleteFunc(r.nodes, func(other *Node) bool { return other == n })
	return func() {
		err := n.Close()
		r.Ledger.Exited(n.ID, err == nil)
		// A node that closes during a fault has writes that it cannot replay.
		if err != nil && !errors.Is(err, gorge.ErrUnavailable) {
			r.Report(&ledger.Violation{Rule: KeepsWriting, Detail: fmt.Sprintf("closing node %d: %v", n.ID, err)})
		}
	}
}

// wasClosed reports whether err comes from the node's exit.
func (n *Node) wasClosed(err error) bool { return n.exiting.Load() && errors.Is(err, gorge.ErrClosed) }

func (n *Node) inheritsTags() bool { return n.kind.inherits && hasRecentCalls }

// shortestLife returns how long a value that the node stores for ttl must last. Redis counts whole milliseconds.
func (n *Node) shortestLife(ttl time.Duration) time.Duration {
	if ttl == gorge.NoExpiration {
		ttl = 365 * 24 * time.Hour
	}
	return time.Duration(float64(ttl)*(1-n.kind.jitter)) - time.Millisecond
}

// syncedSince notes a Sync that began at the given moment and has succeeded.
func (n *Node) syncedSince(began ledger.Moment) {
	for {
		if old := n.synced.Load(); old >= int64(began) || n.synced.CompareAndSwap(old, int64(began)) {
			return
		}
	}
}
