package main

import (
	"context"
	"fmt"

	"github.com/gorgecache/gorge"
)

// A newerUser is what a user is to the next build of a service.
type newerUser struct {
	User   user
	Locale string
}

func wireNewerShape(e *env, r *replica) error {
	c, err := gorge.New[newerUser](r.goRedis(e), e.gorgeOptions(gorge.WithL1MaxItems(int64(r.capacity)))...)
	if err != nil {
		return err
	}
	r.closers = append(r.closers, func() { _ = c.Close() })
	load := func(ctx context.Context) (newerUser, error) {
		u, err := r.load(ctx)
		return newerUser{User: u, Locale: "en"}, err
	}
	r.fetch = func(ctx context.Context, key string) error {
		u, err := c.Fetch(ctx, key, ttl, load)
		return checked(&u.User, err)
	}
	return c.Sync(e.ctx)
}

// twoShapes counts the loads during a deploy that changes the cached type.
func twoShapes(e *env) (*table, error) {
	keys := e.size(5_000)
	older, newer := plainGorge, entrant{wire: wireNewerShape}
	older.capacity, newer.capacity = keys/10, keys/10
	t := newTable(fmt.Sprintf("Two nodes read %s keys, and L1 holds a tenth", count(keys)), "", "Loads for each read")
	same, err := loadsPerRead(e, names("same", keys), older, older)
	if err != nil {
		return nil, err
	}
	different, err := loadsPerRead(e, names("different", keys), older, newer)
	if err != nil {
		return nil, err
	}
	measured := fmt.Sprintf("%.4f", different)
	t.add("One shape of the type", fmt.Sprintf("%.4f", same))
	t.add("Two shapes", measured)
	t.targets = []target{
		{claim: "At most 0.01 loads for each read", measured: measured, met: different <= 0.01},
		{claim: "No load", measured: measured, met: different == 0, aim: true},
	}
	return t, nil
}

// loadsPerRead has each node read every key, and then counts while they take turns at Zipf reads.
func loadsPerRead(e *env, keys []string, entrants ...entrant) (float64, error) {
	nodes, err := e.keep(entrants...)
	if err != nil {
		return 0, err
	}
	for _, node := range nodes {
		if err := node.warm(keys); err != nil {
			return 0, err
		}
		if loads := node.loads.Swap(0); node == nodes[0] && loads < int64(len(keys)) {
			return 0, fmt.Errorf("wrong path: %d loads for %d new keys", loads, len(keys))
		}
	}
	steps, _ := trace(0, len(keys), 10*len(keys))
	err = forEach(len(steps), func(ctx context.Context, i int) error {
		return nodes[i%len(nodes)].fetch(ctx, keys[steps[i].key])
	})
	var loads int64
	for _, node := range nodes {
		loads += node.loads.Load()
	}
	return float64(loads) / float64(len(steps)), err
}
