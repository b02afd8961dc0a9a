package main

import (
	"context"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/gorgecodec"
)

// teamSize users take about 20 KB as JSON.
const teamSize = 100

func codecBenchmarks() []benchmark {
	both := func(wire func(*env, *replica) error) []entrant {
		return []entrant{{name: "JSON", wire: wire}, {name: "Binary", wire: wire, options: []gorge.Option{gorge.WithCodec(gorgecodec.Binary)}}}
	}
	small, large := both(wireGorge), both(wireTeams)
	return []benchmark{
		{"codec/l2-200b", 3, race{title: "L2 hit, 200 bytes", path: l2Hit, entrants: small, calls: 1_000, resident: 200}.run},
		{"codec/l2-20kb", 3, race{title: "L2 hit, 20 KB", path: l2Hit, entrants: large, calls: 150, resident: 20}.run},
	}
}

// wireTeams caches slices of users, since one long string would flatter every codec.
func wireTeams(e *env, r *replica) error {
	c, err := gorge.New[[]user](r.goRedis(e), e.gorgeOptions(r.options...)...)
	if err != nil {
		return err
	}
	r.closers = append(r.closers, func() { _ = c.Close() })
	team := make([]user, teamSize)
	for i := range team {
		team[i] = newUser(0)
	}
	load := func(context.Context) ([]user, error) {
		r.loads.Add(1)
		return team, nil
	}
	r.fetch = func(ctx context.Context, key string) error {
		got, err := c.Fetch(ctx, key, ttl, load)
		if err != nil {
			return err
		}
		if len(got) != teamSize {
			return errWrongValue
		}
		return checked(&got[teamSize-1], nil)
	}
	r.lookups = lookupsOf(c.Node)
	return c.Sync(e.ctx)
}
