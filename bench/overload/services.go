package main

import (
	"context"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/viccon/sturdyc"

	"github.com/gorgecache/gorge"
)

const (
	ttl = 3 * time.Second
	// keptFor is how long Gorge keeps a value after its TTL, to stand in while the source is in trouble.
	keptFor   = time.Minute
	l1Entries = 10_000
)

// A reader answers one request.
type reader func(ctx context.Context, key string) (string, error)

// A service is one way to put a cache, or none, before the source.
type service struct {
	name string
	open func(*redis.Client, *source) (reader, error)
	// redisKey is the name under which Redis holds a key's value. It is nil if nothing is stored.
	redisKey func(key string) string
	// judged says that the run fails if this service passes a bound, or does not recover.
	judged bool
	// maxQueries is the limit that the service sets on its queries, if it sets one.
	maxQueries int
}

func services() []service {
	all := []service{
		{name: "No cache", open: func(_ *redis.Client, source *source) (reader, error) { return source.read, nil }},
		{name: "sturdyc", open: openSturdyc, redisKey: func(key string) string { return key }},
		gorgeService("Gorge"),
	}
	return append(all, newerServices()...)
}

func gorgeOptions(more ...gorge.Option) []gorge.Option {
	return append([]gorge.Option{
		gorge.WithL1MaxItems(l1Entries),
		gorge.WithStaleIfError(keptFor),
		gorge.WithSoftTimeout(deadline / 3),
		gorge.WithLogger(nil),
	}, more...)
}

func gorgeService(name string, more ...gorge.Option) service {
	open := func(client *redis.Client, source *source) (reader, error) {
		cache, err := gorge.New[string](client, gorgeOptions(more...)...)
		if err != nil {
			return nil, err
		}
		return func(ctx context.Context, key string) (string, error) {
			return cache.Fetch(ctx, key, ttl, func(ctx context.Context) (string, error) { return source.read(ctx, key) })
		}, nil
	}
	return service{name: name, open: open, judged: true, redisKey: func(key string) string { return "gocache:e#" + key }}
}

// openSturdyc turns on early refreshes, which are sturdyc's way to serve an old value while the source is in trouble.
func openSturdyc(client *redis.Client, source *source) (reader, error) {
	const shards, evictPercent, retryDelay = 10, 10, 10 * time.Millisecond
	cache := sturdyc.New[string](l1Entries, shards, ttl+keptFor, evictPercent,
		sturdyc.WithEarlyRefreshes(ttl, ttl+ttl/10, ttl+keptFor, retryDelay),
		sturdyc.WithDistributedStorageEarlyRefreshes(sturdycStorage{client}, ttl))
	return func(ctx context.Context, key string) (string, error) {
		return cache.GetOrFetch(ctx, key, func(ctx context.Context) (string, error) { return source.read(ctx, key) })
	}, nil
}

// A sturdycStorage is the Redis tier that sturdyc leaves to its user.
type sturdycStorage struct{ client *redis.Client }

func (s sturdycStorage) Get(ctx context.Context, key string) ([]byte, bool) {
	value, err := s.client.Get(ctx, key).Bytes()
	return value, err == nil
}

func (s sturdycStorage) Set(ctx context.Context, key string, value []byte) {
	s.client.Set(ctx, key, value, ttl+keptFor)
}

func (s sturdycStorage) Delete(ctx context.Context, key string) { s.client.Del(ctx, key) }

func (s sturdycStorage) GetBatch(ctx context.Context, keys []string) map[string][]byte {
	values := make(map[string][]byte)
	for _, key := range keys {
		if value, found := s.Get(ctx, key); found {
			values[key] = value
		}
	}
	return values
}

func (s sturdycStorage) SetBatch(ctx context.Context, values map[string][]byte) {
	for key, value := range values {
		s.Set(ctx, key, value)
	}
}

func (s sturdycStorage) DeleteBatch(ctx context.Context, keys []string) { s.client.Del(ctx, keys...) }
