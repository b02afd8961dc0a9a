package main

import (
	"context"
	"errors"
	"fmt"

	"github.com/alicebob/miniredis/v2"
	"github.com/redis/go-redis/v9"

	"github.com/gorgecache/gorge/internal/connect"
	"github.com/gorgecache/gorge/internal/redisproc"
)

type redisServer struct {
	url, description string
	stop             func() // ends only a server that the demo started
}

func findRedis(ctx context.Context, url string) (redisServer, error) {
	if url != "" {
		return redisServer{url, connect.Redact(url) + ", from REDIS_URL", func() {}}, nil
	}

	process, err := redisproc.Start(ctx)
	if err == nil {
		return redisServer{process.URL(), "a redis-server from the PATH, started for this run on " + process.Addr, process.Stop}, nil
	}
	if !errors.Is(err, redisproc.ErrNotInstalled) {
		return redisServer{}, err
	}

	embedded, err := miniredis.Run()
	if err != nil {
		return redisServer{}, fmt.Errorf("start miniredis: %w", err)
	}
	const description = "an embedded miniredis, as the PATH has no redis-server (its times are not those of Redis)"
	return redisServer{"redis://" + embedded.Addr(), description, embedded.Close}, nil
}

// removeKeys deletes every key of a namespace, which must hold no pattern characters.
func removeKeys(ctx context.Context, client redis.UniversalClient, namespace string) error {
	if cluster, ok := client.(*redis.ClusterClient); ok {
		return cluster.ForEachMaster(ctx, func(ctx context.Context, master *redis.Client) error {
			return removeKeys(ctx, master, namespace)
		})
	}
	deletes := client.Pipeline()
	keys := client.Scan(ctx, 0, namespace+":*", 1000).Iterator()
	for key := range keys.Vals(ctx) {
		deletes.Unlink(ctx, key)
	}
	_, err := deletes.Exec(ctx)
	return errors.Join(keys.Err(), err)
}
