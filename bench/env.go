package main

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/gorgecache/gorge/internal/redisproc"
)

// A scale says how much to measure.
type scale struct {
	// A case runs leastRounds, and then up to rounds while it has time.
	leastRounds, rounds int
	quick               bool
	// traces is the folder of recorded traffic, if one was given.
	traces string
}

func newScale(rounds int, quick bool) scale {
	switch {
	case rounds > 0:
		return scale{leastRounds: rounds, rounds: rounds, quick: quick}
	case quick:
		return scale{leastRounds: 1, rounds: 1, quick: true}
	}
	return scale{leastRounds: 5, rounds: 15}
}

// size returns the size to use where a full run uses n.
func (s scale) size(n int) int {
	if s.quick {
		return max(n/100, min(n, 10))
	}
	return n
}

// An env is what one case runs in.
type env struct {
	scale
	ctx       context.Context
	deadline  time.Time
	roundsRun int
	// servers is the one server, or the masters of a Cluster. Entrants reach them at addrs, and the case itself through admin.
	servers  []*redis.Client
	addrs    []string
	admin    redis.UniversalClient
	cleanups []func()
}

func newEnv(s scale) (*env, error) {
	e := &env{scale: s, ctx: context.Background()}
	server, err := e.startServer()
	if err != nil {
		return nil, err
	}
	e.servers = []*redis.Client{server}
	e.addrs = []string{server.Options().Addr}
	e.admin = server
	return e, nil
}

func (e *env) startServer(args ...string) (*redis.Client, error) {
	server, err := redisproc.Start(e.ctx, args...)
	if err != nil {
		return nil, err
	}
	client := redis.NewClient(&redis.Options{Addr: server.Addr, ReadTimeout: time.Minute})
	e.cleanups = append(e.cleanups, server.Stop, func() { _ = client.Close() })
	return client, nil
}

func (e *env) close() {
	for _, cleanup := range slices.Backward(e.cleanups) {
		cleanup()
	}
}

const patience = 30 * time.Second

func await(what string, holds func() bool) error {
	for giveUp := time.Now().Add(patience); !holds(); time.Sleep(time.Millisecond) {
		if time.Now().After(giveUp) {
			return fmt.Errorf("gave up waiting until %s", what)
		}
	}
	return nil
}
