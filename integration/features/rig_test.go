package features

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/integration/redistest"
)

func TestMain(m *testing.M) { redistest.Main(m) }

// patience is for what should happen at once, on a machine that may be busy.
const patience = 30 * time.Second

// A rig is one test's namespace in a deployment.
type rig struct {
	*testing.T
	ctx context.Context
	d   *redistest.Deployment
	ns  string
	// redis reaches the deployment past every link.
	redis redis.UniversalClient
}

func newRig(t *testing.T, d *redistest.Deployment) *rig {
	ctx, cancel := context.WithTimeout(t.Context(), 4*patience)
	t.Cleanup(cancel)
	return &rig{T: t, ctx: ctx, d: d, ns: redistest.Namespace(), redis: d.Client(t)}
}

// each runs test on every topology, beside other tests.
func each(t *testing.T, test func(r *rig)) {
	t.Parallel()
	redistest.Each(t, func(t *testing.T, d *redistest.Deployment) { test(newRig(t, d)) })
}

// sharded is each for a race whose form on one server is a script in internal/read or internal/write.
func sharded(t *testing.T, test func(r *rig)) {
	t.Parallel()
	redistest.EachSharded(t, func(t *testing.T, d *redistest.Deployment) { test(newRig(t, d)) })
}

// run is a subtest with a namespace of its own.
func (r *rig) run(name string, test func(r *rig)) {
	r.Run(name, func(t *testing.T) { test(newRig(t, r.d)) })
}

// open starts a node that has its subscription. Its timeouts are too long for a slow machine to trip.
func open[T any](r *rig, client redis.UniversalClient, opts ...gorge.Option) *gorge.Cache[T] {
	r.Helper()
	c, err := gorge.New[T](client, append([]gorge.Option{
		gorge.WithNamespace(r.ns), gorge.WithRedisTimeout(patience), gorge.WithMaxStaleness(4 * patience), gorge.WithLockTTL(4 * patience),
	}, opts...)...)
	r.ok(err)
	r.Cleanup(func() { _ = c.Close() }) // some tests end with writes still queued
	r.sync(c)
	return c
}

func (r *rig) node(opts ...gorge.Option) *gorge.Cache[string] {
	r.Helper()
	return open[string](r, r.redis, opts...)
}

func (r *rig) nodes(n int, opts ...gorge.Option) (nodes []*gorge.Cache[string]) {
	r.Helper()
	for range n {
		nodes = append(nodes, r.node(opts...))
	}
	return nodes
}

// linked starts a node whose connections the test can watch and break.
func (r *rig) linked(opts ...gorge.Option) (*gorge.Cache[string], *redistest.Link) {
	r.Helper()
	link := r.d.Link(r)
	// By default a Sentinel client takes many seconds to give up on a refused connection.
	client := link.Client(r, func(o *redis.UniversalOptions) { o.DialerRetries, o.DialerRetryTimeout = 1, time.Millisecond })
	c := open[string](r, client, opts...)
	r.Cleanup(link.Heal)
	return c, link
}

func (r *rig) entryKey(key string) string   { return r.ns + ":e#" + key }
func (r *rig) tagKey(tag string) string     { return r.ns + ":t#" + tag }
func (r *rig) lockKey(name string) string   { return r.ns + ":l#" + name }
func (r *rig) counterKey(key string) string { return r.ns + ":n#" + key }

func (r *rig) exists(redisKey string) bool {
	r.Helper()
	n, err := r.redis.Exists(r.ctx, redisKey).Result()
	r.ok(err)
	return n == 1
}

func (r *rig) timeLeft(redisKey string) time.Duration {
	r.Helper()
	left, err := r.redis.PTTL(r.ctx, redisKey).Result()
	r.ok(err)
	return left
}

// expire ends a Redis key's life now, as its TTL would later.
func (r *rig) expire(redisKey string) {
	r.Helper()
	if left := r.timeLeft(redisKey); left <= 0 {
		r.Fatalf("%q has no TTL to run out: %v", redisKey, left)
	}
	r.ok(r.redis.PExpireAt(r.ctx, redisKey, time.Unix(1, 0)).Err())
}

func (r *rig) sync(nodes ...interface{ Sync(context.Context) error }) {
	r.Helper()
	for _, n := range nodes {
		r.ok(n.Sync(r.ctx))
	}
}

func (r *rig) awaitReplay(c *gorge.Cache[string]) {
	r.Helper()
	r.eventually("the queued writes are replayed", func() bool { return c.Stats().QueuedWrites == 0 })
}

func (r *rig) ok(err error) {
	r.Helper()
	if err != nil {
		r.Fatal(err)
	}
}

func (r *rig) is(err, want error) {
	r.Helper()
	if !errors.Is(err, want) {
		r.Fatalf("got the error %v, want %v", err, want)
	}
}

func equal[V comparable](r *rig, what string, got, want V) {
	r.Helper()
	if got != want {
		r.Fatalf("%s: got %+v, want %+v", what, got, want)
	}
}

func (r *rig) eventually(what string, holds func() bool) {
	r.Helper()
	for giveUp := time.Now().Add(patience); !holds(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(giveUp) {
			r.Fatalf("gave up waiting until %s", what)
		}
	}
}

func (r *rig) has(c *gorge.Cache[string], key, want string) {
	r.Helper()
	if got, err := c.Get(r.ctx, key); got != want || err != nil {
		r.Fatalf("Get(%q) = %.40q, %v; want %.40q", key, got, err, want)
	}
}

func (r *rig) lacks(c *gorge.Cache[string], keys ...string) {
	r.Helper()
	for _, key := range keys {
		if got, err := c.Get(r.ctx, key); !errors.Is(err, gorge.ErrMiss) || errors.Is(err, gorge.ErrUnavailable) {
			r.Fatalf("Get(%q) = %.40q, %v; want a miss", key, got, err)
		}
	}
}

// fetchFrom fetches key with a loader that returns loaded, and fails unless the value came from source.
func fetchFrom[T any](r *rig, c *gorge.Cache[T], source gorge.Source, key string, loaded T, tags ...string) T {
	r.Helper()
	got, err := c.FetchResult(r.ctx, key, time.Hour, returning(loaded), tags...)
	r.ok(err)
	equal(r, "the source of "+key, got.Source, source)
	return got.Value
}

func returning[T any](value T) func(context.Context) (T, error) {
	return func(context.Context) (T, error) { return value, nil }
}

// background starts call, and returns a function that waits for its results.
func background[V any](call func() (V, error)) (wait func() (V, error)) {
	wait = sync.OnceValues(call)
	go wait() //nolint:errcheck // the caller gets the results from wait
	return wait
}

// together runs n calls at once, and fails the test if one does.
func (r *rig) together(n int, call func(i int) error) {
	r.Helper()
	errs, start := make([]error, n), make(chan struct{})
	var wg sync.WaitGroup
	for i := range n {
		wg.Go(func() {
			<-start
			errs[i] = call(i)
		})
	}
	close(start)
	wg.Wait()
	r.ok(errors.Join(errs...))
}

// A gate stops a loader until the test opens it.
type gate struct{ reached, opened chan struct{} }

func newGate() gate { return gate{make(chan struct{}), make(chan struct{})} }

func (g gate) pass(ctx context.Context) {
	close(g.reached)
	select {
	case <-g.opened:
	case <-ctx.Done():
	}
}

func (g gate) await(r *rig) {
	r.Helper()
	select {
	case <-g.reached:
	case <-time.After(patience):
		r.Fatal("the loader did not run")
	}
}

func (g gate) open() { close(g.opened) }

// holdLoad starts a Fetch of key, and returns once its loader runs. finish lets the loader return value, and waits for the Fetch.
func (r *rig) holdLoad(c *gorge.Cache[string], key, value string) (finish func()) {
	r.Helper()
	g := newGate()
	wait := background(func() (string, error) {
		return c.Fetch(r.ctx, key, time.Hour, func(ctx context.Context) (string, error) {
			g.pass(ctx)
			return value, nil
		})
	})
	g.await(r)
	return func() {
		r.Helper()
		g.open()
		got, err := wait()
		r.ok(err)
		equal(r, "the held Fetch", got, value)
	}
}

func numbered(prefix string, n int) []string {
	keys := make([]string, n)
	for i := range keys {
		keys[i] = fmt.Sprint(prefix, i)
	}
	return keys
}

func valueOf(key string) string { return fmt.Sprintf("value of %q", key) }

func valuesOf(keys []string) map[string]string {
	values := make(map[string]string, len(keys))
	for _, key := range keys {
		values[key] = valueOf(key)
	}
	return values
}
