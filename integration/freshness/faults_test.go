package freshness

import (
	"context"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/gorgecache/gorge/integration/ledger"
	"github.com/gorgecache/gorge/integration/redistest"
	"github.com/gorgecache/gorge/integration/workload"
)

// Partitions need the whole of 127.0.0.0/8 on loopback.
const canPartition = runtime.GOOS == "linux"

type fault struct {
	name       string
	only       []redistest.Topology // empty for all
	partitions bool
	// needs is the kind of deployment that it is for, or empty for both.
	needs durability
	// operation marks an operator's work, after which every node must have every kind of write confirmed.
	operation bool
	// begin starts the fault, and returns what ends it, if anything must. A link fault ends with its link's Heal.
	begin func(s stage) (end func())
	link  func(l *redistest.Link, s stage)
}

// A durability says whether a deployment is set up to keep what it has acknowledged.
type durability string

const (
	durable   durability = "durable"   // an append-only file, and WithWriteReplicas
	forgetful durability = "forgetful" // snapshots, and replicas that nobody waits for
)

var (
	replicated  = []redistest.Topology{redistest.Sentinel, redistest.Cluster}
	clusterOnly = []redistest.Topology{redistest.Cluster}
)

var allFaults = []fault{
	{name: "cut link", link: func(l *redistest.Link, _ stage) { l.Cut() }},
	{name: "silent link", link: func(l *redistest.Link, _ stage) { l.Silence() }},
	{name: "slow link", link: func(l *redistest.Link, s stage) { l.Delay(s.Between(s.redisTimeout/8, s.redisTimeout*5/4)) }},
	{name: "cut subscription", link: func(l *redistest.Link, _ stage) { l.Cut(redistest.Subscription) }},
	{name: "silent subscription", link: func(l *redistest.Link, _ stage) { l.Silence(redistest.Subscription) }},
	{name: "stranded subscription", link: func(l *redistest.Link, _ stage) { l.Strand(redistest.Subscription) }},
	{name: "slow subscription", link: func(l *redistest.Link, s stage) {
		l.Delay(s.Between(s.maxStaleness/8, s.maxStaleness*5/4), redistest.Subscription)
	}},
	{name: "stalled subscription", begin: stage.stallSubscription},
	{name: "long scans", begin: stage.lengthenScans},
	{name: "staggered shards", only: clusterOnly, begin: stage.staggerShards},
	{name: "refused scripts", link: func(l *redistest.Link, _ stage) { l.Reject(redistest.Script(), "ERR refused") }},
	{name: "lost replies", link: func(l *redistest.Link, _ stage) {
		for range 10 {
			l.DropReply(redistest.Script())
		}
	}},
	{name: "silent shard", only: clusterOnly, link: func(l *redistest.Link, s stage) { l.Silence(redistest.To(s.master())) }},

	{name: "node starts", begin: stage.addNode},
	{name: "node closes", begin: func(s stage) func() { return s.replaceNode(s.anyNodeWithL1(), closes) }},
	{name: "node vanishes", begin: func(s stage) func() { return s.replaceNode(s.anyNodeWithL1(), vanishes) }},

	fullRedis("noeviction"),
	fullRedis("allkeys-lru"),
	fullRedis("allkeys-lfu"),
	fullRedis("allkeys-random"),
	fullRedis("volatile-lru"),
	fullRedis("volatile-lfu"),
	fullRedis("volatile-random"),
	fullRedis("volatile-ttl"),

	{name: "SCRIPT FLUSH", begin: func(s stage) func() {
		s.redis.FlushScripts(s)
		return nil
	}},
	{name: "empty restart", begin: stage.restartEmpty},
	{name: "restart", needs: durable, begin: func(s stage) func() {
		s.master().Restart(s)
		return nil
	}},
	{name: "kill", needs: durable, begin: func(s stage) func() {
		server := workload.Pick(s.Dice, s.redis.Servers())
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
	{name: "failover after kill", needs: durable, only: replicated, partitions: true, begin: func(s stage) func() {
		return s.replaceMaster((*redistest.Server).Kill)
	}},
	{name: "failover after partition", needs: durable, only: replicated, partitions: true, begin: func(s stage) func() {
		return s.replaceMaster((*redistest.Server).Isolate)
	}},
	{name: "planned failover", only: clusterOnly, begin: func(s stage) func() {
		s.redis.Failover(s, s.master())
		return nil
	}},
	{name: "key migration", only: clusterOnly, begin: func(s stage) func() {
		return s.migrate(s.redisKey(workload.Pick(s.Dice, []ledger.Scope{{Kind: ledger.Key, Name: s.anyKey()}, {Kind: ledger.Tag, Name: s.anyTag()}})))
	}},
	{name: "channel migration", only: clusterOnly, begin: func(s stage) func() { return s.migrate(s.channel()) }},

	{name: "master lost for good", operation: true, needs: durable, only: replicated, begin: stage.loseMasterForGood},
	{name: "shard added", operation: true, only: clusterOnly, begin: stage.addShard},
	{name: "shard removed", operation: true, only: clusterOnly, begin: stage.removeShard},
	{name: "rolling restart", operation: true, begin: stage.restartAll},

	{name: "crash to a snapshot", needs: forgetful, begin: stage.crashToSnapshot},
	{name: "failover to a lagging replica", needs: forgetful, partitions: true, begin: stage.promoteLaggingReplica},
}

// faultsFor returns the faults that a deployment can suffer here, and the names of those that this host rules out.
func faultsFor(topology redistest.Topology, kind durability) (possible []fault, leftOut []string) {
	for _, f := range allFaults {
		switch {
		case len(f.only) > 0 && !slices.Contains(f.only, topology):
		case f.needs != "" && f.needs != kind:
		case f.partitions && !canPartition:
			leftOut = append(leftOut, f.name)
		default:
			possible = append(possible, f)
		}
	}
	return possible, leftOut
}

func (f fault) losesWrites() bool { return f.needs == forgetful }

// inflict starts the fault. A link fault strikes one node, and each other with even chances.
func (f fault) inflict(s stage) (end func()) {
	if f.link == nil {
		return f.begin(s)
	}
	victim := s.anyNodeWithL1()
	for _, n := range s.Nodes() {
		if s.Percent(50) || n == victim {
			f.link(s.linkOf(n), s)
		}
	}
	return func() {
		for _, n := range s.Nodes() {
			s.linkOf(n).Heal()
		}
	}
}

func (s stage) master() *redistest.Server { return workload.Pick(s.Dice, s.redis.Masters(s)) }

// redisKey returns the name under which Redis holds a key's entry or a tag's token.
func (s stage) redisKey(of ledger.Scope) string {
	if of.Kind == ledger.Tag {
		return s.namespace + ":t#" + of.Name
	}
	return s.namespace + ":e#" + of.Name
}

// scopeOf is the reverse of redisKey. It reports false for a key that is neither an entry nor a tag.
func (s stage) scopeOf(redisKey string) (ledger.Scope, bool) {
	for _, kind := range []ledger.ScopeKind{ledger.Key, ledger.Tag} {
		if name, found := strings.CutPrefix(redisKey, s.redisKey(ledger.Scope{Kind: kind})); found {
			return ledger.Scope{Kind: kind, Name: name}, true
		}
	}
	return ledger.Scope{}, false
}

func (s stage) replaceMaster(lose func(*redistest.Server, testing.TB)) (end func()) {
	old := s.master()
	lose(old, s)
	promoted := s.redis.Failover(s, old)
	return func() { s.bringBack(old, promoted) }
}

// bringBack keeps clients from an old master until it has stepped down.
func (s stage) bringBack(old, promoted *redistest.Server) {
	old.Isolate(s)
	old.Restart(s)
	// A restarted Cluster master refuses clients by itself, for long enough to learn of its successor.
	if s.topology != redistest.Cluster {
		old.Follow(s, promoted)
	}
	old.Rejoin()
}

// migrate leaves a slot half way for as long as the fault lasts.
func (s stage) migrate(key string) (end func()) {
	m := s.redis.Migrate(s, key)
	m.MoveKeys(s, s.IntN(2))
	return func() { m.Finish(s) }
}

// channel returns one that the nodes subscribe to.
func (s stage) channel() string {
	for deadline := time.Now().Add(s.patience); time.Now().Before(deadline); time.Sleep(10 * time.Millisecond) {
		for _, master := range s.redis.Masters(s) {
			if channels := master.Admin().PubSubShardChannels(context.Background(), "*").Val(); len(channels) > 0 {
				return channels[0]
			}
		}
	}
	s.Fatal("no node is subscribed")
	return ""
}
