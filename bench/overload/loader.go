//go:build !release

package main

import (
	"github.com/redis/go-redis/v9"

	"github.com/gorgecache/gorge"
)

// loaderService is Gorge with the background store, read through a Loader.
func loaderService() service {
	s := gorgeService("Gorge, with a Loader")
	s.open = func(client *redis.Client, source *source) (reader, error) {
		cache, err := gorge.New[string](client, gorgeOptions(gorge.WithBackgroundStore(true))...)
		if err != nil {
			return nil, err
		}
		loader, err := gorge.NewLoader(cache, ttl, source.readMany)
		if err != nil {
			return nil, err
		}
		return loader.Load, nil
	}
	return s
}
