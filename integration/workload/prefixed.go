//go:build !release

package workload

import (
	"context"
	"strings"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/gorgecache/gorge"
)

// prefixed is a view under WithKeyPrefix that takes whole keys, so that it shares its entries with the other nodes.
// Every key has the prefix, so its Clear covers as much as theirs.
type prefixed struct{ *gorge.Cache[Record] }

func withKeyPrefix(open Opener) Opener {
	return func(client redis.UniversalClient, opts ...gorge.Option) (Cache, error) {
		opened, err := open(client, append(opts, gorge.WithKeyPrefix(keyRoot))...)
		if view, ok := opened.(*gorge.Cache[Record]); ok {
			return prefixed{view}, err
		}
		return opened, err
	}
}

// keyInView returns the name by which the node's loaders know a key.
func (n *Node) keyInView(key string) string {
	if _, ok := n.Cache.(prefixed); ok {
		return short(key)
	}
	return key
}

func short(key string) string { return strings.TrimPrefix(key, keyRoot) }
func whole(key string) string { return keyRoot + key }

func renameAll(keys []string, rename func(string) string) (renamed []string) {
	for _, key := range keys {
		renamed = append(renamed, rename(key))
	}
	return renamed
}

func renameKeys(values map[string]Record, rename func(string) string) map[string]Record {
	renamed := map[string]Record{}
	for key, value := range values {
		renamed[rename(key)] = value
	}
	return renamed
}

func (p prefixed) Fetch(ctx context.Context, key string, ttl time.Duration, load Loader, tags ...string) (Record, error) {
	return p.Cache.Fetch(ctx, short(key), ttl, load, tags...)
}

func (p prefixed) FetchResult(ctx context.Context, key string, ttl time.Duration, load Loader, tags ...string) (gorge.Result[Record], error) {
	return p.Cache.FetchResult(ctx, short(key), ttl, load, tags...)
}

func (p prefixed) FetchMany(ctx context.Context, keys []string, ttl time.Duration, load BatchLoader, tags ...string) (map[string]Record, error) {
	values, err := p.Cache.FetchMany(ctx, renameAll(keys, short), ttl, func(ctx context.Context, missing []string) (map[string]Record, error) {
		loaded, err := load(ctx, renameAll(missing, whole))
		return renameKeys(loaded, short), err
	}, tags...)
	return renameKeys(values, whole), err
}

func (p prefixed) Get(ctx context.Context, key string) (Record, error) {
	return p.Cache.Get(ctx, short(key))
}

func (p prefixed) GetMany(ctx context.Context, keys []string) (map[string]Record, error) {
	values, err := p.Cache.GetMany(ctx, renameAll(keys, short))
	return renameKeys(values, whole), err
}

func (p prefixed) Touch(ctx context.Context, key string, ttl time.Duration) error {
	return p.Cache.Touch(ctx, short(key), ttl)
}

func (p prefixed) Set(ctx context.Context, key string, value Record, ttl time.Duration, tags ...string) error {
	return p.Cache.Set(ctx, short(key), value, ttl, tags...)
}

func (p prefixed) SetMany(ctx context.Context, values map[string]Record, ttl time.Duration, tags ...string) error {
	return p.Cache.SetMany(ctx, renameKeys(values, short), ttl, tags...)
}

func (p prefixed) Add(ctx context.Context, key string, value Record, ttl time.Duration, tags ...string) (bool, error) {
	return p.Cache.Add(ctx, short(key), value, ttl, tags...)
}

func (p prefixed) Delete(ctx context.Context, keys ...string) error {
	return p.Cache.Delete(ctx, renameAll(keys, short)...)
}

func (p prefixed) DeletePrefix(ctx context.Context, prefix string) error {
	return p.Cache.DeletePrefix(ctx, short(prefix))
}
