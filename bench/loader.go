package main

import (
	"context"
	"fmt"
	"strconv"
	"strings"

	"github.com/maypok86/otter/v2"

	"github.com/gorgecache/gorge"
)

var (
	otterByID   = entrant{name: "otter, integer keys", wire: wireOtterByID}
	loaderGorge = entrant{name: "Gorge, Loader", wire: wireLoader}

	loaderHit = race{
		title: "L1 hit by an integer ID", path: l1Hit, entrants: []entrant{otterByID, otterFloor, loaderGorge}, calls: 200_000, targets: loaderHitTargets,
	}
)

func loaderHitTargets(s standings) []target {
	return append(requiredAndAim(1.3, 1, otterByID.name, s.ratio(loaderGorge, otterByID)), s.noAllocation(loaderGorge))
}

// idOf returns the number that ends a key from names, as an ID of seven digits.
func idOf(key string) int {
	n, err := strconv.Atoi(key[strings.LastIndexByte(key, ':')+1:])
	if err != nil {
		panic(fmt.Sprintf("the key %q has no number", key))
	}
	return 1_000_000 + n
}

// readsByID makes fetchID the replica's way to read. Calls by key, which are not timed, go through it.
func (r *replica) readsByID(fetchID func(ctx context.Context, id int) error) {
	r.fetchID = fetchID
	r.fetch = func(ctx context.Context, key string) error { return fetchID(ctx, idOf(key)) }
}

func wireLoader(e *env, r *replica) error {
	if err := wireGorge(e, r); err != nil {
		return err
	}
	loader, err := gorge.NewLoader(r.gorge, ttl, func(_ context.Context, ids []int) (map[int]user, error) {
		r.loads.Add(int64(len(ids)))
		return usersOf(ids), nil
	})
	r.readsByID(func(ctx context.Context, id int) error {
		u, err := loader.Load(ctx, id)
		return checked(&u, err)
	})
	return err
}

func usersOf(ids []int) map[int]user {
	users := make(map[int]user, len(ids))
	for _, id := range ids {
		users[id] = newUser(0)
	}
	return users
}

func wireOtterByID(_ *env, r *replica) error {
	c, err := otter.New(&otter.Options[int, user]{MaximumSize: roomy, ExpiryCalculator: otter.ExpiryWriting[int, user](ttl)})
	if err != nil {
		return err
	}
	r.closers = append(r.closers, func() { c.StopAllGoroutines() })
	r.readsByID(func(ctx context.Context, id int) (err error) {
		u, found := c.GetIfPresent(id)
		if !found {
			u, err = r.load(ctx)
			c.Set(id, u)
		}
		return checked(&u, err)
	})
	return nil
}
