package main

import (
	"context"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/gorgecache/gorge/internal/redisproc"
)

// A scale says how much to measure.
type scale struct {
	rounds int
	quick  bool
}

func newScale(rounds int, quick bool) scale {
	switch {
	case rounds > 0:
	case quick:
		rounds = 1
	default:
		rounds = 15
	}
	return scale{rounds, quick}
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
	ctx context.Context
	// addrs is the one server, or the masters of a Cluster. admin reaches the same.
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
	e.addrs, e.admin = []string{server.Options().Addr}, server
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

// useCluster replaces the server with a Cluster of three masters.
func (e *env) useCluster() error {
	const masters, slots = 3, 16_384
	var servers []*redis.Client
	e.addrs = nil
	for i := range masters {
		bus, err := redisproc.FreePort()
		if err != nil {
			return err
		}
		server, err := e.startServer("--cluster-enabled", "yes", "--cluster-port", bus)
		if err != nil {
			return err
		}
		if err := server.Do(e.ctx, "cluster", "addslotsrange", i*slots/masters, (i+1)*slots/masters-1).Err(); err != nil {
			return err
		}
		host, port, _ := strings.Cut(server.Options().Addr, ":")
		for _, earlier := range servers {
			if err := earlier.Do(e.ctx, "cluster", "meet", host, port, bus).Err(); err != nil {
				return err
			}
		}
		servers, e.addrs = append(servers, server), append(e.addrs, server.Options().Addr)
	}
	admin := redis.NewClusterClient(&redis.ClusterOptions{Addrs: e.addrs})
	e.admin, e.cleanups = admin, append(e.cleanups, func() { _ = admin.Close() })
	return await("the Cluster has formed", func() bool {
		return !slices.ContainsFunc(servers, func(s *redis.Client) bool {
			return !strings.Contains(s.ClusterInfo(e.ctx).Val(), "cluster_state:ok")
		})
	})
}

// infoText returns a field of INFO, or "" if there is none.
func (e *env) infoText(field string) (string, error) {
	info, err := e.admin.Info(e.ctx, "all").Result()
	_, rest, _ := strings.Cut(info, "\n"+field+":")
	value, _, _ := strings.Cut(rest, "\r")
	return value, err
}

// info returns the sum of numeric fields of INFO.
func (e *env) info(fields ...string) (sum float64, err error) {
	for _, field := range fields {
		text, err := e.infoText(field)
		if err != nil {
			return 0, err
		}
		value, err := strconv.ParseFloat(text, 64)
		if err != nil {
			return 0, fmt.Errorf("INFO's %s: %w", field, err)
		}
		sum += value
	}
	return sum, nil
}

// calls returns how often the server has run a command.
func (e *env) calls(command string) (n int64, err error) {
	stats, err := e.infoText("cmdstat_" + command)
	if err == nil && stats != "" {
		_, err = fmt.Sscanf(stats, "calls=%d", &n)
	}
	return n, err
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
