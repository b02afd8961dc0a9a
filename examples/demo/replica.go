package main

import (
	"context"
	"fmt"

	"github.com/gorgecache/gorge"
)

var places = map[gorge.Source]string{
	gorge.SourceL1:     "its own memory",
	gorge.SourceL2:     "Redis",
	gorge.SourceLoader: "the database",
}

// A replica is one copy of a service that looks up prices.
type replica struct {
	*gorge.Cache[int]
	name string
	db   *database
}

// price is all the caching code that such a service needs for its reads.
func (r *replica) price(ctx context.Context, product string, tags ...string) (gorge.Result[int], error) {
	return r.FetchResult(ctx, product, ttl, func(context.Context) (int, error) {
		return r.db.query(product), nil
	}, tags...)
}

// costs reads a price and checks it.
func (r *replica) costs(ctx context.Context, product string, want int, tags ...string) error {
	got, err := r.price(ctx, product, tags...)
	if err == nil && got.Value != want {
		return fmt.Errorf("%s read $%d for the %s from %s, not $%d", r.name, got.Value, product, places[got.Source], want)
	}
	return err
}

// serves checks that a product is read at its list price, and from the given place.
func (r *replica) serves(ctx context.Context, product string, from gorge.Source, tags ...string) error {
	got, err := r.price(ctx, product, tags...)
	if err == nil && (got.Value != listPrice || got.Source != from) {
		return fmt.Errorf("%s read $%d for the %s from %s, not $%d from %s",
			r.name, got.Value, product, places[got.Source], listPrice, places[from])
	}
	return err
}
