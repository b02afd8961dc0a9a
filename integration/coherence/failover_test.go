package coherence

import (
	"errors"
	"testing"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/integration/redistest"
)

func TestEveryNodeConvergesAfterFailover(t *testing.T) {
	t.Parallel()
	for name, killed := range map[string]bool{"planned": false, "killed": true} {
		t.Run(name, func(t *testing.T) {
			eachOwn(t, redistest.Config{Replicas: 1}, func(w *world) {
				// The last node only reads, and its L1 outlasts the test unless it hears of the writes.
				nodes := []*node{w.recovering(), w.recovering(), w.direct(quick)}
				if w.Topology() == redistest.Sentinel {
					nodes[1] = w.nodeOn(w.failoverClusterClient(0), quick, gorge.WithCircuitBreakerTimeout(brief))
				}
				master := w.MasterOf(w.T, w.channel())
				key := w.keyOn(master, true, w.entryKey)
				w.converge(nodes, key, "before")
				if killed {
					master.Kill(w.T)
				}
				w.Failover(w.T, master)
				w.Settle(w.T) // a write that a deposed master takes is outside the guarantees
				w.converge(nodes, key, "after")
				nodes[0].set(key, "shared")
				w.wantEverywhere(key, "shared", nodes...)
			}, redistest.Sentinel, redistest.Cluster)
		})
	}
}

// converge has each node but the last write key, and checks that none is left with an earlier value.
func (w *world) converge(nodes []*node, key, prefix string) {
	w.Helper()
	for i, value := range numbered(prefix, len(nodes)-1) {
		w.eventually("a write is acknowledged", func() bool { return nodes[i].Set(w.Context(), key, value, long) == nil })
		for _, n := range nodes {
			n.rejoin()
			w.eventually("Redis answers", func() bool {
				got, err := n.Get(w.Context(), key)
				if err == nil {
					equal(w, "the value after an acknowledged write and a Sync", got, value)
				}
				return !errors.Is(err, gorge.ErrUnavailable)
			})
		}
	}
}

// The subscription is on another shard, and goes on undisturbed.
func TestDeposedMastersValuesLeaveL1(t *testing.T) {
	eachOwn(t, redistest.Config{Replicas: 1}, func(w *world) {
		a := w.direct(gorge.WithL1MaxItems(1000))
		key := w.keyOn(w.MasterOf(w.T, w.channel()), false, w.entryKey)
		a.wantLoad(key, "forgotten")
		// No message tells of this, as none does of a write that a failover loses.
		w.must(w.redis.Del(w.Context(), w.entryKey(key)).Err())
		w.Failover(w.T, w.MasterOf(w.T, w.entryKey(key)))
		w.eventually("the value has left L1", func() bool {
			for _, other := range numbered("other", 10) {
				a.sees(other, "") // meets the redirection that tells of the failover
			}
			return a.Sync(w.Context()) == nil && !a.sees(key, "forgotten")
		})
	}, redistest.Cluster)
}

func TestSlotMigrationUnderTraffic(t *testing.T) {
	eachOwn(t, redistest.Config{}, func(w *world) {
		for _, slot := range []string{"keys", "channel", "both"} {
			w.run(slot, func(w *world) {
				keys, moving := "{s}", w.channel()
				switch slot {
				case "keys":
					moving = keys
				case "both":
					keys = "{" + w.ns + "/0}"
				}
				var traffic *traffic
				if slot == "keys" {
					traffic = w.startTraffic(keys, w.direct(polling), w.direct(polling))
				} else {
					traffic = w.startTraffic(keys, w.recovering(), w.recovering())
				}
				migration := w.Migrate(w.T, moving)
				for range 3 {
					if slot == "keys" {
						traffic.flow()
					} else {
						outlast(4 * brief) // writes wait until the channel has its new master
					}
					migration.MoveKeys(w.T, 2)
				}
				migration.Finish(w.T)
				traffic.flow()
				traffic.stop()
				if slot == "keys" {
					equal(w, "failed calls", traffic.failures(), "")
				}
			})
		}
	}, redistest.Cluster)
}

// While the channel's slot migrates, a message that followed the redirection would reach nobody.
func TestNoWriteIsAcknowledgedUnheardDuringMigration(t *testing.T) {
	eachOwn(t, redistest.Config{}, func(w *world) {
		a, b := w.direct(quick), w.direct()
		key := w.keyOn(w.MasterOf(w.T, w.channel()), false, w.entryKey)
		b.wantLoad(key, "old")
		migration := w.Migrate(w.T, w.channel())
		if err := a.Delete(w.Context(), key); err == nil {
			w.eventually("the peer has heard of the acknowledged write", func() bool { return b.get(key) == miss })
		} else {
			w.wantErr(err, gorge.ErrUnavailable)
		}
		migration.Finish(w.T)
		a.rejoin()
		b.rejoin()
		w.wantEverywhere(key, miss, a, b)
	}, redistest.Cluster)
}

func TestDeadShardLeavesTheOthersServing(t *testing.T) {
	eachOwn(t, redistest.Config{AOF: true}, func(w *world) {
		a, b := w.direct(quick, gorge.WithCircuitBreakerMaxFailures(2), gorge.WithCircuitBreakerTimeout(brief)), w.direct(quick)
		lost := w.keyOn(w.MasterOf(w.T, w.channel()), false, w.entryKey)
		dead := w.MasterOf(w.T, w.entryKey(lost))
		live := w.keyOn(dead, false, w.entryKey)
		w.direct().set(lost, "old")
		w.eventually("the peer has the value in L1", func() bool { return b.fetch(lost, "old").Source == gorge.SourceL1 })
		dead.Kill(w.T)

		w.eventually("the shard's breaker is open", func() bool { return !a.sees(lost, "old") && a.Stats().OpenBreakers == 1 })
		w.wantErr(a.Delete(w.Context(), lost), gorge.ErrUnavailable)
		b.sync()
		b.wantLoad(lost, "new")
		a.set(live, "v")
		b.sync()
		b.wantHit(live, "v", gorge.SourceL2)

		dead.Restart(w.T)
		w.Settle(w.T)
		a.rejoin()
		w.wantEverywhere(lost, miss, a)
	}, redistest.Cluster)
}
