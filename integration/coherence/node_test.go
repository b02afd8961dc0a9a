package coherence

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/integration/redistest"
	"github.com/gorgecache/gorge/internal/script"
)

// quickTimeout is the RedisTimeout of a node that a test means to time out.
const quickTimeout = time.Second

var quick = gorge.WithRedisTimeout(quickTimeout)

// A node is a cache of strings whose helpers fail the test.
type node struct {
	*gorge.Cache[string]
	w *world
	// link is nil if the test gave the node its client.
	link *redistest.Link
	log  nodeLog
}

// node returns a subscribed node that has a link of its own.
func (w *world) node(opts ...gorge.Option) *node {
	w.Helper()
	link := w.Link(w.T)
	n := w.nodeOn(link.Client(w.T), opts...)
	n.link = link
	return n
}

// direct is node without a link, for heavy traffic.
func (w *world) direct(opts ...gorge.Option) *node {
	w.Helper()
	return w.nodeOn(w.Client(w.T), opts...)
}

func (w *world) nodeOn(client redis.UniversalClient, opts ...gorge.Option) *node {
	w.Helper()
	n := w.start(client, opts...)
	n.rejoin()
	return n
}

// start does not wait for Redis. Unless opts say otherwise no timer of the node
// runs out during a test, so that a timer cannot do the work of a message or a token.
func (w *world) start(client redis.UniversalClient, opts ...gorge.Option) *node {
	w.Helper()
	log := new(script.Log)
	cache, err := gorge.New[string](client, slices.Concat([]gorge.Option{
		gorge.WithNamespace(w.ns), log.Option(),
		gorge.WithRedisTimeout(patience / 2), gorge.WithMaxStaleness(long), gorge.WithL1TTL(long),
		gorge.WithLockTTL(long), gorge.WithLockSleep(long), gorge.WithLoadTimeout(long),
		gorge.WithCircuitBreakerTimeout(long), gorge.WithL1MaxBytes(4 << 20),
	}, opts)...)
	w.must(err)
	n := &node{Cache: cache, w: w, log: nodeLog{log}}
	w.Cleanup(func() {
		if w.Failed() {
			w.Logf("a node's stats and log: %+v\n%s", cache.Stats(), log)
		}
		if n.link != nil {
			// Close would wait for what a trap still holds.
			cut := time.AfterFunc(brief, func() { n.link.Cut() })
			defer func() {
				cut.Stop()
				n.link.Cut()
			}()
		}
		_ = cache.Close() // fails if the test has left writes queued
	})
	return n
}

// rejoin waits until the node has replayed its writes and hears its peers.
func (n *node) rejoin() {
	n.w.Helper()
	n.w.eventually("the node is in step with Redis", func() bool {
		stats := n.Stats()
		return n.Sync(n.w.Context()) == nil && stats.QueuedWrites == 0 && stats.OpenBreakers == 0
	})
}

func (n *node) sync() {
	n.w.Helper()
	n.w.must(n.Sync(n.w.Context()))
}

func (n *node) set(key, value string, tags ...string) {
	n.w.Helper()
	n.w.must(n.Set(n.w.Context(), key, value, long, tags...))
}

func (n *node) delete(keys ...string) {
	n.w.Helper()
	n.w.must(n.Delete(n.w.Context(), keys...))
}

func (n *node) invalidate(tags ...string) {
	n.w.Helper()
	n.w.must(n.InvalidateTags(n.w.Context(), tags...))
}

// fetch returns what Fetch does while the source holds value.
func (n *node) fetch(key, value string, tags ...string) result {
	n.w.Helper()
	return n.goFetch(key, returning(value), tags...).result()
}

// wantLoad checks that Fetch goes to the source, which holds value.
func (n *node) wantLoad(key, value string, tags ...string) {
	n.w.Helper()
	equal(n.w, "Fetch of "+key, n.fetch(key, value, tags...), result{Value: value, Source: gorge.SourceLoader})
}

// wantHit checks that Fetch finds value in the given tier.
func (n *node) wantHit(key, value string, tier gorge.Source, tags ...string) {
	n.w.Helper()
	equal(n.w, "Fetch of "+key, n.fetch(key, "not cached", tags...), result{Value: value, Source: tier})
}

// miss is what get returns for ErrMiss.
const miss = "(miss)"

func (n *node) get(key string) string {
	n.w.Helper()
	value, err := n.Get(n.w.Context(), key)
	if errors.Is(err, gorge.ErrMiss) && !errors.Is(err, gorge.ErrUnavailable) {
		return miss
	}
	n.w.must(err)
	return value
}

func (n *node) want(key, value string) {
	n.w.Helper()
	equal(n.w, "Get of "+key, n.get(key), value)
}

// sees reports whether Get returns value, and takes any error for a no.
func (n *node) sees(key, value string) bool {
	got, err := n.Get(n.w.Context(), key)
	return err == nil && got == value
}

// wantEverywhere checks key on nodes, after a Sync, and on a new node, which knows only what Redis holds.
func (w *world) wantEverywhere(key, value string, nodes ...*node) {
	w.Helper()
	for _, n := range append(nodes, w.nodeOn(w.redis)) {
		n.sync()
		n.want(key, value)
	}
}

// A write supersedes an entry that has the key "k" and the tag "t".
type write struct {
	name string
	do   func(context.Context, *node) error
	// leaves is what Get returns afterwards.
	leaves string
}

var (
	deleteKey     = write{"Delete", func(ctx context.Context, n *node) error { return n.Delete(ctx, "k") }, miss}
	setKey        = write{"Set", func(ctx context.Context, n *node) error { return n.Set(ctx, "k", "new", long) }, "new"}
	invalidateTag = write{"InvalidateTags", func(ctx context.Context, n *node) error { return n.InvalidateTags(ctx, "t") }, miss}
	deletePrefix  = write{"DeletePrefix", func(ctx context.Context, n *node) error { return n.DeletePrefix(ctx, "k") }, miss}
	clearAll      = write{"Clear", func(ctx context.Context, n *node) error { return n.Clear(ctx) }, miss}
)

func (w *world) eachWrite(test func(*world, write)) {
	for _, change := range []write{deleteKey, setKey, invalidateTag, deletePrefix, clearAll} {
		w.run(change.name, func(w *world) { test(w, change) })
	}
}

func (n *node) apply(change write) {
	n.w.Helper()
	n.w.must(change.do(n.w.Context(), n))
}

type nodeLog struct{ *script.Log }

func (l nodeLog) count(text string) int { return l.Count(text) }

var staleIfError = gorge.WithStaleIfError(long)
