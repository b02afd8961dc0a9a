// Quickstart is the program in the README. It expects a Redis on localhost:6379.
package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"time"

	"github.com/gorgecache/gorge"
	"github.com/redis/go-redis/v9"
)

func main() {
	ctx := context.Background()
	client := redis.NewClient(&redis.Options{Addr: "localhost:6379"})
	prices, err := gorge.New[int](client, gorge.WithKeyPrefix("price:"))
	if err != nil {
		log.Fatal(err)
	}
	price, err := prices.Fetch(ctx, "42", time.Hour, func(ctx context.Context) (int, error) {
		return 250, nil // ask the database; all replicas share this one call
	}, "catalog")
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(price)

	// After a change to the database: no replica keeps the old prices.
	if err := errors.Join(prices.InvalidateTags(ctx, "catalog"), prices.Close()); err != nil {
		log.Fatal(err)
	}
}
