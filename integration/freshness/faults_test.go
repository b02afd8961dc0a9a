package freshness

import (
	"context"
	"net"
	"runtime"
	"slices"
	"testing"
	"time"

	"github.com/gorgecache/gorge/integration/redistest"
)

// Partitions need the whole of 127.0.0.0/8 on loopback.
const canPartition = runtime.GOOS == "linux"

type fault struct {
	name       string
	only       []redistest.Topology // empty for all
	partitions bool
	// begin starts the fault, and returns what ends it, if anything must. A link fault ends with its link's Heal.
	begin func(s stage) (end func())
	link  func(l *redistest.Link, s stage)
}

// A stage is what a fault acts on.
type stage struct {
	*testing.T
	*run
	dice
}

var (
	replicated  = []redistest.Topology{redistest.Sentinel, redistest.Cluster}
	clusterOnly = []redistest.Topology{redistest.Cluster}
)

var allFaults = []fault{
	{name: "cut link", link: func(l *redistest.Link, _ stage) { l.Cut() }},
	{name: "silent link", link: func(l *redistest.Link, _ stage) { l.Silence() }},
	{name: "slow link", link: func(l *redistest.Link, s stage) { l.Delay(s.between(s.redisTimeout/8, s.redisTimeout*5/4)) }},
	{name: "cut subscription", link: func(l *redistest.Link, _ stage) { l.Cut(redistest.Subscription) }},
	{name: "silent subscription", link: func(l *redistest.Link, _ stage) { l.Silence(redistest.Subscription) }},
	{name: "stranded subscription", link: func(l *redistest.Link, _ stage) { l.Strand(redistest.Subscription) }},
	{name: "slow subscription", link: func(l *redistest.Link, s stage) {
		l.Delay(s.between(s.maxStaleness/8, s.maxStaleness*5/4), redistest.Subscription)
	}},
	{name: "refused scripts", link: func(l *redistest.Link, _ stage) { l.Reject(redistest.Script(), "ERR refused") }},
	{name: "lost replies", link: func(l *redistest.Link, _ stage) {
		for range 10 {
			l.DropReply(redistest.Script())
		}
	}},
	{name: "silent shard", only: clusterOnly, link: func(l *redistest.Link, s stage) { l.Silence(redistest.To(s.master())) }},

	{name: "SCRIPT FLUSH", begin: func(s stage) func() {
		s.redis.FlushScripts(s)
		return nil
	}},
	{name: "eviction", begin: func(s stage) func() {
		s.master().Evict(s)
		return nil
	}},
	{name: "restart", begin: func(s stage) func() {
		s.master().Restart(s)
		return nil
	}},
	{name: "kill", begin: func(s stage) func() {
		server := pick(s.dice, s.redis.Servers())
		server.Kill(s)
		return func() { server.Restart(s) }
	}},
	{name: "pause", begin: func(s stage) func() {
		master := s.master()
		master.Pause(s)
		return func() { master.Resume(s) }
	}},
	{name: "partition", partitions: true, begin: func(s stage) func() {
		master := s.master()
		master.Isolate(s)
		return master.Rejoin
	}},
	{name: "partition from replica", only: replicated, partitions: true, begin: func(s stage) func() {
		master := s.master()
		master.Partition(s)
		return master.Rejoin
	}},
	{name: "failover after kill", only: replicated, partitions: true, begin: func(s stage) func() {
		return s.replaceMaster((*redistest.Server).Kill)
	}},
	{name: "failover after partition", only: replicated, partitions: true, begin: func(s stage) func() {
		return s.replaceMaster((*redistest.Server).Isolate)
	}},
	{name: "planned failover", only: clusterOnly, begin: func(s stage) func() {
		s.redis.Failover(s, s.master())
		return nil
	}},
	{name: "key migration", only: clusterOnly, begin: func(s stage) func() {
		return s.migrate(s.namespace + pick(s.dice, []string{":e#" + s.key(), ":t#" + pick(s.dice, allTags)}))
	}},
	{name: "channel migration", only: clusterOnly, begin: func(s stage) func() { return s.migrate(s.channel()) }},
}

// faultsFor returns the faults that a topology can suffer here, and the names of those that this host rules out.
func faultsFor(topology redistest.Topology) (possible []fault, leftOut []string) {
	for _, f := range allFaults {
		switch {
		case len(f.only) > 0 && !slices.Contains(f.only, topology):
		case f.partitions && !canPartition:
			leftOut = append(leftOut, f.name)
		default:
			possible = append(possible, f)
		}
	}
	return possible, leftOut
}

// inflict starts the fault. A link fault strikes one node, and each other with even chances.
func (f fault) inflict(s stage) (end func()) {
	if f.link == nil {
		return f.begin(s)
	}
	victim := pick(s.dice, s.nodesWithL1())
	for _, n := range s.nodes {
		if s.percent(50) || n == victim {
			f.link(n.link, s)
		}
	}
	return func() {
		for _, n := range s.nodes {
			n.link.Heal()
		}
	}
}

func (s stage) master() *redistest.Server { return pick(s.dice, s.redis.Masters(s)) }

// replaceMaster keeps clients from the old master until it has stepped down.
func (s stage) replaceMaster(lose func(*redistest.Server, testing.TB)) (end func()) {
	old := s.master()
	lose(old, s)
	promoted := s.redis.Failover(s, old)
	return func() {
		old.Isolate(s)
		old.Restart(s)
		// A restarted Cluster master refuses clients by itself, for long enough to learn of its successor.
		if s.redis.Topology() == redistest.Sentinel {
			host, port, _ := net.SplitHostPort(promoted.Addr())
			if err := old.Admin().Do(context.Background(), "replicaof", host, port).Err(); err != nil {
				s.Fatal(err)
			}
		}
		old.Rejoin()
	}
}

// migrate leaves a slot half way for as long as the fault lasts.
func (s stage) migrate(key string) (end func()) {
	m := s.redis.Migrate(s, key)
	m.MoveKeys(s, s.IntN(2))
	return func() { m.Finish(s) }
}

// channel returns one that the nodes subscribe to.
func (s stage) channel() string {
	for deadline := time.Now().Add(s.patience); time.Now().Before(deadline); time.Sleep(pollInterval) {
		for _, master := range s.redis.Masters(s) {
			if channels := master.Admin().PubSubShardChannels(context.Background(), "*").Val(); len(channels) > 0 {
				return channels[0]
			}
		}
	}
	s.Fatal("no node is subscribed")
	return ""
}
