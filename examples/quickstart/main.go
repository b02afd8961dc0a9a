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
	prices, err := gorge.New[int](redis.NewClient(&redis.Options{Addr: "localhost:6379"}))
	if err != nil {
		log.Fatal(err)
	}
	price, err := prices.Fetch(ctx, "price:42", time.Hour, func(context.Context) (int, error) {
		return 250, nil // ask the database; all replicas share this one call
	}, "catalog")
	fmt.Println(price, err)

	// After a change to the database: no replica keeps the old prices.
	if err := errors.Join(prices.InvalidateTags(ctx, "catalog"), prices.Close()); err != nil {
		log.Fatal(err)
	}
}
