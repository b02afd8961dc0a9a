package freshness

import (
	"context"
	"encoding/json"
	"errors"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/integration/ledger"
	"github.com/gorgecache/gorge/integration/workload"
)

// naive is the usual two-tier cache: a write changes Redis and publishes, and a message evicts from L1.
// It is generous with evictions, dropping everything for a tag or a prefix, and is wrong all the same.
type naive struct {
	client redis.UniversalClient
	sub    *redis.PubSub
	l1     sync.Map
}

const naiveChannel, naiveEverything = "evictions", "*"

func openNaive(client redis.UniversalClient, _ ...gorge.Option) (workload.Cache, error) {
	c := &naive{client: client, sub: client.Subscribe(context.Background(), naiveChannel)}
	go func() {
		for message := range c.sub.Channel() {
			c.evict(message.Payload)
		}
	}()
	return c, nil
}

func (c *naive) evict(keys string) {
	if keys == naiveEverything {
		c.l1.Clear()
	}
	for key := range strings.FieldsSeq(keys) {
		c.l1.Delete(key)
	}
}

func (c *naive) announce(ctx context.Context, err error, keys ...string) error {
	message := strings.Join(keys, " ")
	c.evict(message)
	return errors.Join(err, c.client.Publish(ctx, naiveChannel, message).Err())
}

func (c *naive) store(ctx context.Context, value ledger.Record, ttl time.Duration, mode string) error {
	encoded, err := json.Marshal(value)
	if err != nil {
		return err
	}
	return c.client.SetArgs(ctx, value.Key, encoded, redis.SetArgs{Mode: mode, TTL: min(max(ttl, time.Second), time.Hour)}).Err()
}

func (c *naive) lookup(ctx context.Context, key string) (got gorge.Result[ledger.Record], err error) {
	if value, ok := c.l1.Load(key); ok {
		return gorge.Result[ledger.Record]{Value: value.(ledger.Record), Source: gorge.SourceL1}, nil
	}
	encoded, err := c.client.Get(ctx, key).Bytes()
	if err != nil || json.Unmarshal(encoded, &got.Value) != nil {
		return got, gorge.ErrMiss
	}
	c.l1.Store(key, got.Value)
	got.Source = gorge.SourceL2
	return got, nil
}

func (c *naive) FetchResult(ctx context.Context, key string, ttl time.Duration, load workload.Loader, _ ...string) (gorge.Result[ledger.Record], error) {
	if got, err := c.lookup(ctx, key); err == nil {
		return got, nil
	}
	value, err := load(ctx)
	if err == nil && c.store(ctx, value, ttl, "") == nil {
		c.l1.Store(key, value)
	}
	return gorge.Result[ledger.Record]{Value: value, Source: gorge.SourceLoader}, err
}

func (c *naive) Fetch(ctx context.Context, key string, ttl time.Duration, load workload.Loader, _ ...string) (ledger.Record, error) {
	got, err := c.FetchResult(ctx, key, ttl, load)
	return got.Value, err
}

func (c *naive) FetchMany(ctx context.Context, keys []string, _ time.Duration, load workload.BatchLoader, _ ...string) (map[string]ledger.Record, error) {
	return load(ctx, keys)
}

func (c *naive) Get(ctx context.Context, key string) (ledger.Record, error) {
	got, err := c.lookup(ctx, key)
	return got.Value, err
}

func (c *naive) Set(ctx context.Context, key string, value ledger.Record, ttl time.Duration, _ ...string) error {
	return c.announce(ctx, c.store(ctx, value, ttl, ""), key)
}

func (c *naive) SetMany(ctx context.Context, values map[string]ledger.Record, ttl time.Duration, _ ...string) (err error) {
	for _, value := range values {
		err = errors.Join(err, c.store(ctx, value, ttl, ""))
	}
	return c.announce(ctx, err, slices.Collect(maps.Keys(values))...)
}

func (c *naive) Add(ctx context.Context, key string, value ledger.Record, ttl time.Duration, _ ...string) (bool, error) {
	err := c.store(ctx, value, ttl, "NX")
	if errors.Is(err, redis.Nil) {
		return false, nil
	}
	return err == nil, c.announce(ctx, err, key)
}

func (c *naive) Delete(ctx context.Context, keys ...string) error {
	return c.announce(ctx, c.client.Del(ctx, keys...).Err(), keys...)
}

func (c *naive) Clear(ctx context.Context) error {
	return c.announce(ctx, c.client.FlushDB(ctx).Err(), naiveEverything)
}

func (c *naive) InvalidateTags(ctx context.Context, _ ...string) error { return c.Clear(ctx) }
func (c *naive) DeletePrefix(ctx context.Context, _ string) error      { return c.Clear(ctx) }
func (c *naive) Sync(ctx context.Context) error                        { return c.client.Ping(ctx).Err() }
func (c *naive) Stats() gorge.Stats                                    { return gorge.Stats{} }
func (c *naive) Close() error                                          { return c.sub.Close() }
