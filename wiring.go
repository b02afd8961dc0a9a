package gorge

import (
	"cmp"
	"context"
	"fmt"
	"reflect"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/gorgecache/gorge/internal/access"
	"github.com/gorgecache/gorge/internal/coord"
	"github.com/gorgecache/gorge/internal/l1"
	"github.com/gorgecache/gorge/internal/l2"
	"github.com/gorgecache/gorge/internal/read"
	"github.com/gorgecache/gorge/internal/stats"
	"github.com/gorgecache/gorge/internal/ttl"
	"github.com/gorgecache/gorge/internal/values"
	"github.com/gorgecache/gorge/internal/waiters"
	"github.com/gorgecache/gorge/internal/write"
)

// This file puts a node and its views together from the packages under internal/. redis.go has the parts that only a node with Redis gets.

// handle gives packages gorgedebug, gorgesql and gorgetest their way into a Node.
type handle = access.Handle

// A sharedTier is what a node shares with its peers: Redis, or nothing.
type sharedTier interface {
	sync(ctx context.Context) error
	// hearsPeers reports whether beats are coming back, so that a message is unlikely to be lost.
	hearsPeers() bool
	locksToFree() int
	addStats(s *Stats)
	close() error
}

type noRedis struct{}

func (noRedis) sync(context.Context) error { return nil }
func (noRedis) hearsPeers() bool           { return false }
func (noRedis) locksToFree() int           { return 0 }
func (noRedis) addStats(*Stats)            {}
func (noRedis) close() error               { return nil }

func newNode(client redis.UniversalClient, s *settings, counters *stats.Counters) (*Node, error) {
	memory, err := l1.New(l1.Config{MaxBytes: s.node.l1MaxBytes, MaxItems: s.node.l1MaxItems})
	if err != nil {
		return nil, fmt.Errorf("gorge: %w", err)
	}
	n := &Node{opts: s.node, defaults: s.view, counters: counters, memory: memory}
	n.life, n.end = context.WithCancel(context.Background())
	if !n.opts.hasRedis {
		n.wire(noRedis{}, nil, coord.Config{}, ttl.Longest)
		return n, nil
	}
	tier, err := newRedisTier(n, client)
	if err != nil {
		n.end()
		memory.Close()
		return nil, fmt.Errorf("gorge: %w", err)
	}
	n.wire(tier, tier.store, tier.coordination(), n.opts.maxStaleness)
	tier.start()
	return n, nil
}

// wire makes the node's parts. Without Redis, store is nil and the coordinator's Config is empty.
func (n *Node) wire(shared sharedTier, store *l2.Store, coordination coord.Config, maxStaleness time.Duration) {
	o := &n.opts
	n.shared = shared
	n.leaseWaiters = waiters.New(o.lockSleep, shared.hearsPeers)
	n.lockWaiters = waiters.New(o.lockSleep, shared.hearsPeers)

	n.writer = write.New(write.Config{
		Memory:       n.memory,
		LeaseWaiters: n.leaseWaiters,
		Timeout:      o.redisTimeout,
		MaxStaleness: maxStaleness,
		Logger:       o.logger,
		Counters:     n.counters,
		Life:         n.life,
		Tasks:        &n.tasks,
	})

	n.reader = read.NewNode(read.Config{
		Memory:       n.memory,
		Store:        store,
		Sync:         n.Sync,
		Trust:        n.writer.Trust,
		LeaseWaiters: n.leaseWaiters,
		HearsPeers:   shared.hearsPeers,
		Queued:       n.writer.Queued,
		RemoveLoaded: n.removeLoaded,
		ReadDisabled: o.readDisabled,
		L1MaxBytes:   o.l1MaxBytes,
		MaxKeyBytes:  o.maxKeyBytes,
		PollInterval: o.lockSleep,
		MaxLeaseWait: o.maxLeaseWait(),
		Counters:     n.counters,
		Observers: read.Observers{
			Fetch: n.observer(OpFetch), FetchMany: n.observer(OpFetchMany),
			Get: n.observer(OpGet), GetMany: n.observer(OpGetMany), Touch: n.observer(OpTouch),
			Load: n.observer(OpLoad), Refresh: n.observer(OpRefresh),
		},
		Logger: o.logger,
		Units:  o.units,
		Life:   n.life,
		Tasks:  &n.tasks,
	})

	coordination.Waiters = n.lockWaiters
	coordination.RateLimitSync = o.rateLimitSync
	coordination.Now = n.memory.Now
	coordination.Life = n.life
	coordination.Tasks = &n.tasks
	n.coordinator = coord.New(coordination)

	n.handle = access.NewHandle(&access.Node{
		Namespace:      o.namespace,
		Logger:         o.logger,
		HasRedis:       o.hasRedis,
		DeleteDisabled: o.deleteDisabled,
		Invalidate:     n.withLongNames(n.writer.Invalidate),
		InvalidateOnce: n.withLongNames(n.writer.InvalidateOnce),
		Offer:          n.offer,
		Distrust:       n.writer.Distrust,
		LocksToFree:    shared.locksToFree,
		Debug:          n.debugAccess(store, maxStaleness),
	})
}

func newCoder[T any](view *viewSettings, node *nodeSettings, counters *stats.Counters) (*values.Coder[T], error) {
	return values.New[T](values.Config{
		Codec:         view.codec,
		SchemaVersion: view.schemaVersion,
		MaxBytes:      view.maxValueBytes,
		CompressFrom:  view.compressFrom,
		Strict:        view.strictValues,
		Encodes:       view.UsesRedis || view.CopyOnRead,
		Logger:        node.logger,
		Counters:      counters,
	})
}

func newView[T any](node *Node, cfg viewSettings, coder *values.Coder[T]) *Cache[T] {
	cfg.Name = label(cmp.Or(cfg.Name, cfg.KeyPrefix, reflect.TypeFor[T]().String()))
	c := &Cache[T]{Node: node, reads: read.NewView(node.reader, cfg.Settings, coder), cfg: cfg}
	switch {
	case cfg.UsesRedis:
		c.storage = inRedis[T]{c, coder}
	case cfg.MemoryOnly:
		c.storage = memoryOnly[T]{inMemory[T]{c}}
	default:
		c.storage = inMemory[T]{c}
	}
	node.prefixes.Add(cfg.KeyPrefix, reflect.TypeFor[T](), node.opts.logger)
	return c
}
