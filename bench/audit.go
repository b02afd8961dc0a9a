package main

import (
	"context"
	"errors"

	"github.com/gorgecache/gorge"
)

var (
	unauditedGorge = entrant{name: "Gorge", wire: wireSteadySource}
	auditedGorge   = entrant{name: "Gorge, WithAudit(0.001)", wire: wireAudited, options: []gorge.Option{gorge.WithAudit(0.001)}}

	auditedHit = race{
		title: "L1 hit under the audit", path: l1Hit, entrants: []entrant{unauditedGorge, auditedGorge}, calls: 500_000,
		targets: func(s standings) []target {
			return []target{atMost(1.05, "a hit without it", s.ratio(auditedGorge, unauditedGorge))}
		},
	}
)

// steadyUser is the same for every turn, since each finds the last one's values in Redis.
var steadyUser = newUser(0)

// wireSteadySource gives Gorge a loader whose value never changes, so that an audit finds nothing. Its calls are not counted.
func wireSteadySource(e *env, r *replica) error {
	load := func(context.Context) (user, error) { return steadyUser, nil }
	err := wireGorge(e, r)
	r.fetch = func(ctx context.Context, key string) error {
		u, err := r.gorge.Fetch(ctx, key, ttl, load)
		return checked(&u, err)
	}
	return err
}

func wireAudited(e *env, r *replica) error {
	r.check = func() error {
		if r.gorge.Stats().AuditMismatches > 0 {
			return errors.New("wrong path: the audit found a mismatch")
		}
		// A quick turn has too few hits to be sure of a sample.
		return await("the audit has checked a hit", func() bool { return e.quick || r.gorge.Stats().AuditChecks > 0 })
	}
	return wireSteadySource(e, r)
}
