package main

import (
	"context"
	"slices"
	"time"

	"github.com/gorgecache/gorge"
)

var (
	plainGorge  = entrant{name: "Gorge", wire: wireGorge}
	taggedGorge = entrant{name: "Gorge, two tags", wire: wireGorge, tags: names("tag", 2)}
	// backgroundGorge has a namespace of its own, so that it and plainGorge do not hear each other's writes.
	backgroundGorge = entrant{name: "Gorge, WithBackgroundStore", wire: wireBackgroundStore, options: []gorge.Option{
		gorge.WithBackgroundStore(true), gorge.WithNamespace("another"),
	}}
	// closureGorge makes its loader anew for each call, as code does whose loader needs the key.
	closureGorge = entrant{name: "Gorge, two tags, new closure", tags: taggedGorge.tags, wire: func(e *env, r *replica) error {
		err := wireGorge(e, r)
		r.fetch = func(ctx context.Context, key string) error {
			u, err := r.gorge.Fetch(ctx, key, ttl, func(ctx context.Context) (user, error) { return r.load(ctx) }, r.tags...)
			return checked(&u, err)
		}
		return err
	}}
)

// gorgeOptions are none, but that a quick run has to keep to its paths on a busy machine.
func (e *env) gorgeOptions(more ...gorge.Option) []gorge.Option {
	if !e.quick {
		return slices.Clone(more)
	}
	return append([]gorge.Option{gorge.WithRedisTimeout(patience), gorge.WithMaxStaleness(patience)}, more...)
}

func wireGorge(e *env, r *replica) error {
	opts := e.gorgeOptions(r.options...)
	if r.capacity > 0 {
		opts = append(opts, gorge.WithL1MaxItems(int64(r.capacity)))
	}
	c, err := gorge.New[user](r.goRedis(e), opts...)
	if err != nil {
		return err
	}
	r.gorge = c
	r.closers = append(r.closers, func() { _ = c.Close() })
	load, value := r.load, newUser(r.padding)
	r.fetch = func(ctx context.Context, key string) error {
		u, err := c.Fetch(ctx, key, ttl, load, r.tags...)
		return checked(&u, err)
	}
	r.fetchMany = func(ctx context.Context, keys []string) error {
		users, err := c.FetchMany(ctx, keys, ttl, r.loadMany, r.tags...)
		return checkedAll(users, keys, err)
	}
	r.set = func(ctx context.Context, key string) error { return c.Set(ctx, key, value, ttl, r.tags...) }
	r.remove = func(ctx context.Context, key string) error { return c.Delete(ctx, key) }
	r.lookups = lookupsOf(c.Node)
	return c.Sync(e.ctx)
}

// wireBackgroundStore takes the stores to have ended once the node has begun no round trip for a while.
func wireBackgroundStore(e *env, r *replica) error {
	r.idle = func() bool {
		trips := r.trips.Load()
		time.Sleep(5 * time.Millisecond)
		return r.trips.Load() == trips
	}
	return wireGorge(e, r)
}

func lookupsOf(node *gorge.Node) func() (int64, error) {
	return func() (int64, error) {
		s := node.Stats()
		return int64(s.L2Hits + s.L2Misses), nil
	}
}
