package coherence

import (
	"fmt"
	"strings"
	"testing"

	"github.com/redis/go-redis/v9"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/integration/redistest"
)

// wantCoherent takes two nodes through every exchange that they have with Redis and with each other.
func (w *world) wantCoherent(a, b *node) {
	w.Helper()
	for _, change := range []write{deleteKey, setKey, invalidateTag, deletePrefix, clearAll} {
		a.delete("k")
		b.sync()
		slow := a.block("k", addingTag("t", returning("old")), "named")
		waiter := b.goFetch("k", returning("waiter's"))
		w.must(slow.finish())
		waiter.want("old")
		b.wantHit("k", "old", gorge.SourceL1)
		a.apply(change)
		b.sync()
		b.want("k", change.leaves)
		a, b = b, a
	}
}

func TestRESP2BesideRESP3(t *testing.T) {
	each(t, func(w *world) {
		w.wantCoherent(w.nodeOn(w.Client(w.T, redistest.RESP2)), w.direct())
	})
}

func TestPasswordsUsersAndTLS(t *testing.T) {
	config := redistest.Config{
		Password: "secret", MutualTLS: true, TLS: true,
		Lines: []string{"user app on >other ~app:* &app:* +@all -@admin -flushall -keys"},
	}
	eachOwn(t, config, func(w *world) {
		w.ns = "app"
		w.wantCoherent(w.direct(), w.nodeOn(w.Client(w.T, redistest.User("app", "other"), redistest.RESP2)))

		refused := w.start(w.Client(w.T, redistest.User("app", "wrong")), gorge.WithRedisTimeout(2*quickTimeout), gorge.WithEnableCircuitBreaker(false))
		refused.wantLoad("k", "v")
		w.eventually("an error names the cause", func() bool { return strings.Contains(fmt.Sprint(refused.goGet("other").wait()), "WRONGPASS") })
	})
}

func TestClientsThatPreferReplicasReadMasters(t *testing.T) {
	eachOwn(t, redistest.Config{Replicas: 1}, func(w *world) {
		for name, prefer := range map[string]redistest.Tweak{
			"RouteRandomly":  func(o *redis.UniversalOptions) { o.RouteRandomly = true },
			"RouteByLatency": func(o *redis.UniversalOptions) { o.RouteByLatency = true },
			// Under Sentinel this one asks for replicas alone.
			"ReadOnly": func(o *redis.UniversalOptions) { o.ReadOnly = w.Topology() == redistest.Cluster },
		} {
			w.run(name, func(w *world) { w.wantCoherent(w.nodeOn(w.Client(w.T, prefer)), w.direct()) })
		}
		for _, master := range w.Masters(w.T) {
			stats := w.replicaOf(master).Admin().InfoMap(w.Context(), "commandstats")
			w.must(stats.Err())
			for _, command := range []string{"get", "getex", "evalsha", "eval", "scan"} {
				equal(w, command+" on a replica", stats.Item("Commandstats", "cmdstat_"+command), "")
			}
		}
	}, redistest.Sentinel, redistest.Cluster)
}

func (w *world) failoverClusterClient(db int) redis.UniversalClient {
	client := redis.NewFailoverClusterClient(&redis.FailoverOptions{
		MasterName: redistest.MasterName, SentinelAddrs: w.Addrs(), RouteRandomly: true, DB: db,
	})
	w.Cleanup(func() { w.must(client.Close()) })
	return client
}

func TestBothSentinelClientsHearEachOther(t *testing.T) {
	t.Parallel()
	w := newWorld(t, redistest.Shared(t, redistest.Sentinel))
	for _, db := range []int{0, 3} {
		plain := w.Client(t, func(o *redis.UniversalOptions) { o.DB = db })
		w.wantCoherent(w.nodeOn(w.failoverClusterClient(db)), w.nodeOn(plain))
	}
}

func TestRingIsRefused(t *testing.T) {
	w := single(t)
	ring := redis.NewRing(&redis.RingOptions{Addrs: map[string]string{"shard": w.Addrs()[0]}})
	_, err := gorge.NewNode(ring)
	w.wantErrText(err, "redis.Ring")
	w.must(ring.Close())
}
