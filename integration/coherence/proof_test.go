package coherence

import (
	"fmt"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/integration/redistest"
)

// These tests are about a Redis that lacks keys, and brings no old value back.

// fill has another program write under an eviction policy, until full says that it is enough.
func (w *world) fill(master *redistest.Server, policy string, full func() bool) {
	w.Helper()
	ctx, admin := w.Context(), master.Admin()
	used, err := strconv.Atoi(admin.InfoMap(ctx, "memory").Item("Memory", "used_memory"))
	w.must(err)
	w.must(admin.ConfigSet(ctx, "maxmemory-policy", policy).Err())
	w.must(admin.ConfigSet(ctx, "maxmemory", strconv.Itoa(used+256<<10)).Err())
	written := 0
	w.eventually("Redis is full", func() bool {
		for range 20 {
			written++
			admin.Set(ctx, fmt.Sprint("other:", written), strings.Repeat("x", 16<<10), 1000*time.Hour) // a full server may refuse it
		}
		return full()
	})
	w.must(admin.ConfigSet(ctx, "maxmemory", "0").Err())
}

func TestFullRedisHasNothingRemoved(t *testing.T) {
	for _, policy := range []string{
		"noeviction", "allkeys-lru", "allkeys-lfu", "allkeys-random", "volatile-lru", "volatile-lfu", "volatile-random", "volatile-ttl",
	} {
		t.Run(policy, func(t *testing.T) {
			eachOwn(t, redistest.Config{}, func(w *world) {
				a, master := w.node(quick, watchful), w.Masters(w.T)[0]
				entries := func() int { return len(master.Admin().Keys(w.Context(), w.entryKey("*")).Val()) }
				a.apply(clearAll)
				w.must(a.SetMany(w.Context(), allSetTo(numbered("k", 200), "v"), gorge.NoExpiration))

				// Cut off, the node does not keep its marker in use. The policies that go by use may still spare it.
				a.link.Cut()
				rounds := 0
				w.fill(master, policy, func() bool {
					rounds++
					return len(w.markers()) == 0 || rounds == 20
				})
				for _, marker := range w.markers() {
					w.must(master.Admin().Del(w.Context(), marker).Err())
				}
				kept := entries()
				a.link.Heal()
				a.rejoin()
				a.awaitChecks()
				a.rejoin()
				equal(w, "entries", entries(), kept)
				equal(w, "all are kept", kept == 200 || strings.HasPrefix(policy, "allkeys"), true)
				equal(w, "repairs", a.Stats().WritesRepaired, 0)
				equal(w, "log lines about a loss", a.log.count("Redis has"), 0)
			}, redistest.Single)
		})
	}
}

func TestEmptyRestartSendsNoNames(t *testing.T) {
	eachOwn(t, redistest.Config{}, func(w *world) {
		a, b := w.node(quick, watchful), w.direct(quick, watchful)
		a.apply(clearAll)
		a.delete(numbered("k", 3_000)...)
		b.sync()
		heard := b.Stats().InvalidationsReceived

		a.link.Cut()
		w.MasterOf(w.T, w.entryKey("once")).Restart(w.T)
		w.Settle(w.T)
		w.eventually("the peer has won an Add", func() bool {
			_, err := b.Add(w.Context(), "once", "first", long)
			return err == nil
		})
		a.link.Heal()
		a.rejoin()
		a.awaitChecks()
		a.rejoin()
		b.rejoin()
		w.wantEverywhere("once", "first", a, b)
		equal(w, "names heard", b.Stats().InvalidationsReceived, heard)
		equal(w, "losses", a.Stats().RedisLosses+b.Stats().RedisLosses, 0)
	}, redistest.Single, redistest.Cluster)
}

func TestListenerRepairsForAClosedNodeOnRealServers(t *testing.T) {
	eachOwn(t, redistest.Config{Replicas: 1, Partitions: true}, func(w *world) {
		b := w.node(quick, watchful)
		master := w.MasterOf(w.T, w.entryKey("login"))
		b.set("login", "old")
		replica := master.Replicas(w.T)[0]
		replica.Lag(w.T)

		job := w.direct()
		job.delete("login")
		w.must(job.Close())
		b.awaitChecks()
		master.Kill(w.T)
		w.Failover(w.T, master)
		replica.CatchUp()
		b.awaitRepair(1)
		b.want("login", miss)
		equal(w, "repairs", b.Stats().WritesRepaired, 1)
	})
}

func TestIdleNodeSendsEachMasterOneCheckAtATime(t *testing.T) {
	sharded(t, func(w *world) {
		a := w.node()
		a.apply(deletePrefix)
		master := w.MasterOf(w.T, w.entryKey("k"))
		home := strings.TrimPrefix(master.Admin().Keys(w.Context(), w.ns+":k#*").Val()[0], w.ns+":k#")
		isBeat := redistest.Script(w.ns + ":g#")
		beats := a.link.Count(isBeat)
		others := a.link.Count(func(c redistest.Command) bool { return redistest.Cmd("", home)(c) && !isBeat(c) })
		w.eventually("the node has sent three beats", func() bool { return beats.Commands() >= 3 })
		if others.Commands() > beats.Commands()+1 {
			w.Errorf("%d other commands beside %d beats", others.Commands(), beats.Commands())
		}
	})
}

// The client asks any server for its map of the Cluster, and a scan begins with that.
func TestScanDoesNotNeedAFrozenReplica(t *testing.T) {
	eachOwn(t, redistest.Config{Replicas: 1}, func(w *world) {
		a := w.node(quick)
		for _, master := range w.Masters(w.T) {
			a.link.Silence(redistest.To(master.Replicas(w.T)[0]))
		}
		for range 15 {
			a.apply(deletePrefix)
		}
	}, redistest.Cluster)
}

// A node that starts after a resharding has no marker in a former home, where older nodes have theirs.
func TestReshardingDoesNotMakeALivingNodeLookGone(t *testing.T) {
	eachOwn(t, redistest.Config{}, func(w *world) {
		elder := w.node(quick, watchful)
		to := w.MasterOf(w.T, w.channel())
		from := w.MasterOf(w.T, w.entryKey(w.keyOn(to, false, w.entryKey)))
		w.MoveSlots(w.T, from, to, w.Slot(w.T, from.Admin().Keys(w.Context(), w.markerPrefix()+"*").Val()[0]))
		young := w.node(quick, watchful)
		elder.awaitChecks()

		// The elder's last check that Redis keeps is from before the write.
		elder.blind()
		login := w.keyOn(to, true, w.entryKey)
		young.set(login, "v")
		to.Snapshot(w.T)
		elder.link.Heal()
		elder.awaitChecks()
		to.Restart(w.T)
		w.Settle(w.T)
		elder.rejoin()
		for range 5 { // which is twice MaxStaleness
			elder.awaitChecks()
		}
		equal(w, "repairs", elder.Stats().WritesRepaired, 0)
		young.rejoin()
		young.want(login, "v")
	}, redistest.Cluster)
}

// The subscription is on another master, and so gives no sign of the restart.
func TestSetAcrossTheRestartOfAnotherShardLeavesNoOldValue(t *testing.T) {
	eachOwn(t, redistest.Config{}, func(w *world) {
		a := w.node()
		key := w.keyOn(w.MasterOf(w.T, w.channel()), false, w.entryKey)
		master := w.MasterOf(w.T, w.entryKey(key))
		a.set(key, "old")
		master.Snapshot(w.T)
		w.must(master.Admin().Del(w.Context(), w.entryKey(key)).Err()) // as an eviction does
		ticket := a.link.HoldReply(w.script(key))
		setting := a.goSet(key, "new")
		ticket.Wait(w.T)
		master.Restart(w.T)
		w.Settle(w.T)
		ticket.Release(w.T)
		w.must(setting.wait())
		a.want(key, miss)
	}, redistest.Cluster)
}
