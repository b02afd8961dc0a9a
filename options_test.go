package gorge_test

import (
	"context"
	"fmt"
	"math"
	"strings"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/internal/expect"
)

func TestABadOptionIsNamed(t *testing.T) {
	for name, option := range map[string]gorge.Option{
		"WithNamespace":                 gorge.WithNamespace(""),
		"WithDefaultTTL":                gorge.WithDefaultTTL(0),
		"WithL1TTL":                     gorge.WithL1TTL(-1),
		"WithNegativeCacheTTL":          gorge.WithNegativeCacheTTL(-1),
		"WithExpirationJitter":          gorge.WithExpirationJitter(math.NaN()),
		"WithStaleTTL":                  gorge.WithStaleTTL(-1),
		"WithStaleIfError":              gorge.WithStaleIfError(-1),
		"WithSoftTimeout":               gorge.WithSoftTimeout(-1),
		"WithLoadTimeout":               gorge.WithLoadTimeout(0),
		"WithCodec":                     gorge.WithCodec(nil),
		"WithCompression":               gorge.WithCompression(-1),
		"WithSchemaVersion":             gorge.WithSchemaVersion(""),
		"WithMaxValueBytes":             gorge.WithMaxValueBytes(0),
		"WithL1MaxBytes":                gorge.WithL1MaxBytes(0),
		"WithL1MaxItems":                gorge.WithL1MaxItems(-1),
		"WithMaxStaleness":              gorge.WithMaxStaleness(0),
		"WithRedisTimeout":              gorge.WithRedisTimeout(0),
		"WithWriteReplicas":             gorge.WithWriteReplicas(-1),
		"WithLockTTL":                   gorge.WithLockTTL(0),
		"WithLockSleep":                 gorge.WithLockSleep(0),
		"WithLockRetries":               gorge.WithLockRetries(-1),
		"WithCircuitBreakerMaxFailures": gorge.WithCircuitBreakerMaxFailures(0),
		"WithCircuitBreakerTimeout":     gorge.WithCircuitBreakerTimeout(0),
		"WithRateLimitSync":             gorge.WithRateLimitSync(-1),
		"WithObserver":                  gorge.WithObserver(nil),
		"an option is nil":              nil,
	} {
		if _, err := gorge.New[string](nil, option); err == nil || !strings.HasPrefix(err.Error(), "gorge: "+name) {
			t.Errorf("%s: got %v", name, err)
		}
	}
	_, err := gorge.For[int](local[string](t).Node, gorge.WithNamespace("other"))
	if err == nil || !strings.Contains(err.Error(), "WithNamespace") {
		t.Errorf("For took a node's option: %v", err)
	}
}

func TestExtremeOptionsWork(t *testing.T) {
	const most = gorge.NoExpiration
	c := local[string](t, gorge.WithDefaultTTL(most), gorge.WithL1TTL(most), gorge.WithStaleIfError(most), gorge.WithStaleTTL(most),
		gorge.WithLoadTimeout(most), gorge.WithSoftTimeout(most), gorge.WithStaleWhileRevalidate(true), gorge.WithL1MaxBytes(math.MaxInt64))
	expect.Equal(t, <-async(t.Context(), c, returning("v")), fromLoader("v"))
	expect.Equal(t, <-async(t.Context(), c, failing(errSource)), fromL1("v"))

	tiny := local[string](t, gorge.WithL1MaxBytes(1))
	for range 2 {
		expect.Equal(t, <-async(t.Context(), tiny, returning("v")), fromLoader("v"))
	}
}

func TestANilPointerIsANilClient(t *testing.T) {
	var client *redis.Client
	c, err := gorge.New[string](client)
	expect.NoError(t, err)
	expect.NoError(t, c.Set(t.Context(), "k", "v", 0))
	expect.NoError(t, c.Close())
}

func TestBadNamesAndAClosedNodeAreRefused(t *testing.T) {
	c, ctx := local[string](t), t.Context()
	many := func(context.Context, []string) (map[string]string, error) { return nil, errSource }
	calls := []func(name string) error{
		func(name string) error { return expect.ErrOf(c.Fetch(ctx, name, 0, returning("v"))) },
		func(name string) error { return expect.ErrOf(c.FetchResult(ctx, "k", 0, returning("v"), "t", name)) },
		func(name string) error { return expect.ErrOf(c.FetchMany(ctx, []string{"k", name}, 0, many)) },
		func(name string) error { return expect.ErrOf(c.Get(ctx, name)) },
		func(name string) error { return c.Set(ctx, "k", "v", 0, name) },
		func(name string) error { return c.SetMany(ctx, map[string]string{name: "v"}, 0) },
		func(name string) error { return expect.ErrOf(c.Add(ctx, name, "v", 0)) },
		func(name string) error { return c.Delete(ctx, "k", name) },
		func(name string) error { return c.InvalidateTags(ctx, name) },
		func(name string) error { return c.DeletePrefix(ctx, name) },
		func(name string) error { return expect.ErrOf(c.Increment(ctx, name, 1, 0)) },
		func(name string) error { return expect.ErrOf(c.Decrement(ctx, name, 1, 0)) },
		func(name string) error { return expect.ErrOf(c.RateLimit(ctx, name, 1, time.Second)) },
		func(name string) error { return expect.ErrOf(c.TryLock(ctx, name, 0)) },
		func(name string) error { return expect.ErrOf(c.Lock(ctx, name, 0)) },
		func(name string) error {
			return expect.ErrOf(c.Fetch(ctx, "added", 0, func(ctx context.Context) (string, error) {
				gorge.AddTags(ctx, name)
				return "v", nil
			}))
		},
	}
	expect.NoError(t, c.Set(ctx, strings.Repeat("x", 512), "v", 0))
	for _, call := range calls {
		expect.Error(t, call(""), gorge.ErrEmptyKey)
		expect.Error(t, call(strings.Repeat("x", 513)), gorge.ErrKeyTooLong)
	}
	expect.NoError(t, c.Close())
	for _, call := range calls {
		expect.Error(t, call("fine"), gorge.ErrClosed)
	}
	expect.Error(t, c.Clear(ctx), gorge.ErrClosed)
	expect.Error(t, c.Sync(ctx), gorge.ErrClosed)
	expect.Error(t, expect.ErrOf(gorge.For[int](c.Node)), gorge.ErrClosed)
}

func TestWithoutRedisValuesAreNotEncoded(t *testing.T) {
	type opaque struct{ ch chan int }
	c, value := local[opaque](t, gorge.WithL1MaxItems(10)), opaque{make(chan int)}
	for i := range 100 {
		expect.NoError(t, c.Set(t.Context(), fmt.Sprint(i), value, 0))
	}
	expect.Equal(t, c.Stats().L1Items, 10)
	got, err := c.Get(t.Context(), "99")
	expect.NoError(t, err)
	expect.Equal(t, got, value)
	if _, err := gorge.For[opaque](c.Node, gorge.WithCopyOnRead(true)); err == nil {
		t.Error("a type that JSON empties was accepted for copying")
	}
}

func TestACopyIsDecodedByTheCodecThatEncodedIt(t *testing.T) {
	c := local[string](t, gorge.WithCopyOnRead(true))
	other, err := gorge.For[string](c.Node, gorge.WithCodec(gobCodec{}))
	expect.NoError(t, err)
	expect.NoError(t, c.Set(t.Context(), "k", "v", 0))
	expect.Equal(t, <-async(t.Context(), other, failing(errSource)), fromL1("v"))
}
