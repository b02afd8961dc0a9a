package main

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/gorgecache/gorge/bench/internal/relay"
	"github.com/gorgecache/gorge/internal/redisproc"
)

// networkBenchmarks repeats the paths through Redis as users meet them: across a network, and on Cluster.
func networkBenchmarks() []benchmark {
	return []benchmark{
		{"1ms/l2-one", 5, atADistance(loneL2Hit.shortened(50).run)},
		{"1ms/l2-many", 5, atADistance(manyL2Hits.shortened(1_280).run)},
		{"1ms/miss", 5, atADistance(loneMiss.shortened(25).withBackgroundStore(0.6).run)},
		{"1ms/set", 5, atADistance(loneSet.shortened(40).run)},
		{"1ms/batch-miss", 5, atADistance(batchOf(100, miss).shortened(10).withBackgroundStore(0.95).run)},
		{"1ms/zipf", 9, atADistance(zipf{keys: 10_000, steps: 30_000, targets: distantZipfTargets}.run)},
		{"1ms/queries", 4, atADistance(queries)},
		{"cluster/l2-one", 7, onCluster(loneL2Hit.shortened(1_000).run)},
		{"cluster/miss", 7, onCluster(loneMiss.shortened(500).run)},
		{"cluster/set", 7, onCluster(loneSet.shortened(500).run)},
		{"cluster/batch-miss", 7, onCluster(batchOf(100, miss).shortened(15).run)},
	}
}

// shortened returns the race with fewer calls, for where each takes longer. Its targets do not hold there.
func (c race) shortened(calls int) race {
	c.calls = calls
	c.resident = 200
	c.targets = nil
	return c
}

// withBackgroundStore has that option run in the place of Gorge with tags, and holds it to a ratio to the raw client.
func (c race) withBackgroundStore(toRaw float64) race {
	c.entrants = slices.Clone(c.entrants)
	c.entrants[slices.IndexFunc(c.entrants, func(n entrant) bool { return n.name == taggedGorge.name })] = backgroundGorge
	return c.with(backgroundTargets(toRaw))
}

// atADistance runs a case through a relay that holds each reply back for a millisecond.
func atADistance(run func(*env) (*table, error)) func(*env) (*table, error) {
	return func(e *env) (*table, error) {
		network, err := relay.Start(e.addrs[0])
		if err != nil {
			return nil, err
		}
		e.cleanups = append(e.cleanups, network.Close)
		network.Delay(time.Millisecond)
		e.addrs = []string{network.Addr()}
		return retitled(run, e, "Redis 1 ms away")
	}
}

// onCluster runs a case on a Cluster of three masters.
func onCluster(run func(*env) (*table, error)) func(*env) (*table, error) {
	return func(e *env) (*table, error) {
		if err := e.useCluster(); err != nil {
			return nil, err
		}
		return retitled(run, e, "on Cluster")
	}
}

func retitled(run func(*env) (*table, error), e *env, where string) (*table, error) {
	t, err := run(e)
	if err != nil {
		return nil, err
	}
	t.title = fmt.Sprintf("%s, %s", t.title, where)
	return t, nil
}

func (e *env) useCluster() error {
	const masters, slots = 3, 16_384
	e.servers = nil
	e.addrs = nil
	for i := range masters {
		if err := e.addMaster(i*slots/masters, (i+1)*slots/masters-1); err != nil {
			return err
		}
	}
	admin := redis.NewClusterClient(&redis.ClusterOptions{Addrs: e.addrs})
	e.admin = admin
	e.cleanups = append(e.cleanups, func() { _ = admin.Close() })
	return await("the Cluster has formed", func() bool {
		return !slices.ContainsFunc(e.servers, func(s *redis.Client) bool {
			return !strings.Contains(s.ClusterInfo(e.ctx).Val(), "cluster_state:ok")
		})
	})
}

func (e *env) addMaster(firstSlot, lastSlot int) error {
	bus, err := redisproc.FreePort()
	if err != nil {
		return err
	}
	server, err := e.startServer("--cluster-enabled", "yes", "--cluster-port", bus)
	if err != nil {
		return err
	}
	if err := server.Do(e.ctx, "cluster", "addslotsrange", firstSlot, lastSlot).Err(); err != nil {
		return err
	}
	host, port, _ := strings.Cut(server.Options().Addr, ":")
	for _, earlier := range e.servers {
		if err := earlier.Do(e.ctx, "cluster", "meet", host, port, bus).Err(); err != nil {
			return err
		}
	}
	e.servers = append(e.servers, server)
	e.addrs = append(e.addrs, server.Options().Addr)
	return nil
}
