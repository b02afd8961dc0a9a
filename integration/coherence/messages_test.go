package coherence

import (
	"context"
	"net"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/integration/redistest"
)

// staleness is the MaxStaleness of a node whose bound a test waits out.
const staleness = 400 * time.Millisecond

var bounded = gorge.WithMaxStaleness(staleness)

func TestWriteEvictsPeersWithoutSync(t *testing.T) {
	sharded(t, func(w *world) {
		w.eachWrite(func(w *world, change write) {
			a, b := w.node(), w.node()
			a.wantLoad("k", "old", "t")
			b.apply(change)
			w.eventually("the message has arrived", func() bool { return a.get("k") == change.leaves })
		})
	})
}

func TestCutSubscription(t *testing.T) {
	each(t, func(w *world) {
		a, b := w.node(), w.node()
		a.wantLoad("k", "old")
		a.link.Cut(redistest.Subscription)
		b.set("k", "new")
		time.Sleep(200 * time.Millisecond)
		a.link.Heal()
		a.rejoin()
		a.wantHit("k", "new", gorge.SourceL2)
		equal(w, "resubscriptions", a.Stats().Resubscriptions, 1)
	})
}

func TestSilentSubscription(t *testing.T) {
	sharded(t, func(w *world) {
		a, b := w.node(bounded), w.node()
		a.wantLoad("k", "old")
		slow := a.block("loading", returning("old"))
		a.link.Silence(redistest.Subscription)
		b.set("k", "new")
		b.set("loading", "new")
		outlast(staleness)
		a.want("k", "new")
		late := a.goFetch("loading", returning("new"))
		w.must(slow.finish())
		late.want("new")
	})
}

func TestStrandedSubscriptionIsReplaced(t *testing.T) {
	each(t, func(w *world) {
		a, b := w.node(bounded, quick), w.node()
		a.fetch("k", "old")
		a.link.Strand(redistest.Subscription)
		b.set("k", "new")
		w.eventually("the node has resubscribed", func() bool { return a.Stats().Resubscriptions > 0 })
		a.rejoin()
		equal(w, "the value", a.fetch("k", "new").Value, "new")
	})
}

func TestShortPauseKeepsL1(t *testing.T) {
	eachOwn(t, redistest.Config{}, func(w *world) {
		a := w.direct(quick, gorge.WithMaxStaleness(patience))
		w.eventually("the key is cached", func() bool { return a.fetch("k", "v").Source == gorge.SourceL1 })
		before := a.Stats().Resubscriptions
		master := w.MasterOf(w.T, w.channel())
		master.Pause(w.T)
		w.wantErr(a.Sync(w.Context()), gorge.ErrUnavailable)
		a.wantHit("k", "v", gorge.SourceL1)
		master.Resume(w.T)
		a.rejoin()
		a.wantHit("k", "v", gorge.SourceL1)
		equal(w, "resubscriptions", a.Stats().Resubscriptions, before)
	})
}

func TestDamagedMessageEmptiesL1(t *testing.T) {
	sharded(t, func(w *world) {
		a := w.node()
		a.wantLoad("k", "v")
		publish := w.redis.Publish
		if w.Topology() == redistest.Cluster {
			publish = w.redis.SPublish
		}
		const origin = "\x00\x00\x00\x00\x00\x00\x00\x01"
		for _, damaged := range []string{
			"", "text", "\x01", "\x02\x01" + origin + "\x01\x01x", "\x01\x63" + origin + "\x01\x01x",
			"\x01\x01" + origin + "\x01\x09x", "\x01\x01" + origin + "\xff\xff\xff\xff\xff\xff\xff\xff\x7f",
		} {
			a.wantHit("k", "v", gorge.SourceL1)
			w.must(publish(w.Context(), w.channel(), damaged).Err())
			a.sync()
			a.wantHit("k", "v", gorge.SourceL2)
		}
		equal(w, "warnings", a.log.count("level=WARN"), 1)
	})
}

// A replica passes messages on, but skips some when it resynchronises. A deposed master is one.
func TestSubscriptionOnAReplicaIsReplaced(t *testing.T) {
	eachOwn(t, redistest.Config{Replicas: 1}, func(w *world) {
		master := w.Masters(w.T)[0]
		replica := w.replicaOf(master)
		var dialled atomic.Bool
		a := w.start(w.Client(w.T, func(o *redis.UniversalOptions) {
			o.Dialer = func(ctx context.Context, network, addr string) (net.Conn, error) {
				if !dialled.Swap(true) {
					addr = replica.Addr() // a node's first connection is its subscription
				}
				return new(net.Dialer).DialContext(ctx, network, addr)
			}
		}))
		a.rejoin()
		equal(w, "resubscriptions", a.Stats().Resubscriptions, 1)
	}, redistest.Single)
}

// replicaOf returns the one replica of master.
func (w *world) replicaOf(master *redistest.Server) *redistest.Server {
	w.Helper()
	servers := w.Servers()
	i := slices.IndexFunc(servers, func(s *redistest.Server) bool {
		info := s.Admin().InfoMap(w.Context(), "replication")
		return net.JoinHostPort(info.Item("Replication", "master_host"), info.Item("Replication", "master_port")) == master.Addr()
	})
	if i < 0 {
		w.Fatal("the master has no replica")
	}
	return servers[i]
}
