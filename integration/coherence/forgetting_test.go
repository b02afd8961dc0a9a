package coherence

import (
	"testing"
	"time"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/integration/redistest"
)

// These tests are about a Redis that loses writes which it has acknowledged.

func (w *world) markerPrefix() string { return w.ns + ":m#" }

// markers returns the keys of the namespace's markers.
func (w *world) markers() (keys []string) {
	w.Helper()
	for _, master := range w.Masters(w.T) {
		found, err := master.Admin().Keys(w.Context(), w.markerPrefix()+"*").Result()
		w.must(err)
		keys = append(keys, found...)
	}
	return keys
}

func (n *node) awaitRepair(losses uint64) {
	n.w.Helper()
	n.w.eventually("the node has noticed the loss", func() bool { return n.Stats().RedisLosses >= losses })
	n.rejoin()
}

// check matches the script by which a node asks whether Redis has gone back. The mark behind a write has fewer arguments.
func (w *world) check() redistest.Match {
	isMarkers := redistest.Script(w.markerPrefix())
	return func(c redistest.Command) bool { return isMarkers(c) && len(c) == 10 }
}

// mark matches the script behind a write.
func (w *world) mark() redistest.Match {
	isMarkers := redistest.Script(w.markerPrefix())
	return func(c redistest.Command) bool { return isMarkers(c) && !w.check()(c) }
}

// awaitChecks waits until n has checked each master twice more, and so has dealt with what the first check showed.
func (n *node) awaitChecks() {
	n.w.Helper()
	checks := n.link.Count(n.w.check())
	masters := len(n.w.Masters(n.w.T))
	n.w.eventually("the node has checked its markers", func() bool { return checks.Commands() > 2*masters })
}

// watchful makes a node check its markers often.
var watchful = gorge.WithMaxStaleness(quickTimeout)

// loseWrites has every kind of write but Clear fall between mark and crash. All its keys are in one Cluster slot.
func loseWrites(w *world, mark, crash func(*redistest.Server)) {
	a, b := w.node(quick, watchful), w.node(quick, watchful)
	master := w.MasterOf(w.T, "{s}")
	lost := []string{"{s}deleted", "{s}set", "{s}tagged", "{s}p:1"}
	for _, key := range lost {
		b.set(key, "old", key)
	}
	a.set("{s}kept", "v")
	a.delete("{s}added")
	added, err := a.Add(w.Context(), "{s}added", "first", long)
	w.must(err)
	equal(w, "added", added, true)

	mark(master)
	a.delete("{s}deleted")
	a.set("{s}set", "new")
	a.invalidate("{s}tagged")
	w.must(a.DeletePrefix(w.Context(), "{s}p:"))
	crash(master)

	a.awaitRepair(1)
	b.rejoin()
	w.eventually("the peer has found the master", func() bool { return b.sees("{s}kept", "v") })
	for _, key := range lost {
		a.want(key, miss)
		b.sync()
		b.want(key, miss)
	}
	b.want("{s}kept", "v")
	b.want("{s}added", "first")
	equal(w, "writes repaired", a.Stats().WritesRepaired, uint64(len(lost)))
	equal(w, "losses", a.Stats().RedisLosses, 1)
	equal(w, "log lines", a.log.count("Redis has lost writes"), 1)
	equal(w, "repairs on the node whose writes were kept", b.Stats().WritesRepaired, 0)
}

func TestCrashBackToASnapshotIsRepaired(t *testing.T) {
	eachOwn(t, redistest.Config{}, func(w *world) {
		loseWrites(w, func(s *redistest.Server) { s.Snapshot(w.T) }, func(s *redistest.Server) {
			s.Restart(w.T)
			w.Settle(w.T)
		})
	}, redistest.Single, redistest.Cluster)
}

// On a single server this is an endpoint that moves to the promoted replica.
func TestFailoverToALaggingReplicaIsRepaired(t *testing.T) {
	eachOwn(t, redistest.Config{Replicas: 1, Partitions: true}, func(w *world) {
		var replica *redistest.Server
		loseWrites(w, func(s *redistest.Server) {
			replica = s.Replicas(w.T)[0]
			replica.Lag(w.T)
		}, func(s *redistest.Server) {
			s.Kill(w.T)
			w.Failover(w.T, s)
			replica.CatchUp()
		})
	})
}

func TestRedisThatLosesNothingHasNothingRemoved(t *testing.T) {
	eachOwn(t, redistest.Config{Replicas: 1}, func(w *world) {
		a := w.node(quick, watchful)
		a.delete("added")
		a.apply(deletePrefix)
		added, err := a.Add(w.Context(), "added", "first", long)
		w.must(err)
		equal(w, "added", added, true)
		a.set("set", "v")
		master := w.MasterOf(w.T, w.entryKey("added"))

		a.link.Cut()
		a.link.Heal()
		master.RestartCleanly(w.T)
		w.Settle(w.T)
		a.rejoin()
		a.awaitChecks()
		if w.Topology() == redistest.Cluster {
			w.Failover(w.T, master)
			w.Settle(w.T)
			a.rejoin()
			a.awaitChecks()
		}

		equal(w, "losses", a.Stats().RedisLosses, 0)
		a.want("added", "first")
		a.want("set", "v")
	}, redistest.Single, redistest.Cluster)
}

// blind keeps the node from reading its markers back, so that only its writes can tell it of a loss.
func (n *node) blind() { n.link.Reject(n.w.check(), "ERR no checks") }

func TestMarkerCostsNoRoundTripAndGoesWithItsNode(t *testing.T) {
	each(t, func(w *world) {
		a := w.node()
		a.wantLoad("k", "v")
		equal(w, "markers before the first write", len(w.markers()), len(w.Masters(w.T)))
		a.delete("k") // Redis now has the scripts
		mark, drop := w.mark(), w.script("k")
		sent := a.link.Count(func(c redistest.Command) bool { return mark(c) || drop(c) })
		a.delete("k")
		equal(w, "commands", sent.Commands(), 2)
		equal(w, "round trips", sent.RoundTrips(), 1)
		equal(w, "the marker expires", w.ttlOf(w.markers()[0]) > time.Hour, true)
		w.must(a.Close())
		equal(w, "the marker expires soon after Close", w.ttlOf(w.markers()[0]) <= time.Hour, true)
		markers := len(w.markers())
		w.must(w.node().Close())
		equal(w, "markers, after a node has closed that never wrote", len(w.markers()), markers)
	})
}

func TestWriteLostOnOneMasterIsRepairedWhole(t *testing.T) {
	eachOwn(t, redistest.Config{}, func(w *world) {
		c := w.chainAcross()
		master := w.MasterOf(w.T, w.entryKey(c.inner()))
		a, b := w.node(quick, watchful), w.direct(quick)
		c.fetch(b, "old")
		master.Snapshot(w.T)
		a.delete(c...)
		a.delete(c[0])
		a.blind()
		master.Restart(w.T)
		w.Settle(w.T)
		w.eventually("the outer entry has been rebuilt from the inner one", func() bool {
			b.rejoin()
			return c.fetch(b, "new") == "old" && w.nodeOn(w.redis).sees(c[0], "old")
		})
		a.link.Heal()
		a.awaitRepair(1)
		w.wantChain(c, "new", a, b)
	}, redistest.Cluster)
}

func TestMasterStaysWatchedWhenItsMarkerMovesAway(t *testing.T) {
	eachOwn(t, redistest.Config{}, func(w *world) {
		a := w.node(quick, watchful)
		key := w.keyOn(w.MasterOf(w.T, w.channel()), false, w.entryKey)
		master := w.MasterOf(w.T, w.entryKey(key))
		markersThere := func() []string { return master.Admin().Keys(w.Context(), w.markerPrefix()+"*").Val() }
		a.set(key, "old")

		migration := w.Migrate(w.T, markersThere()[0])
		migration.MoveKeys(w.T, 1)
		a.awaitChecks()
		a.delete(key)
		migration.Finish(w.T)
		w.eventually("the node has a new marker on the master", func() bool {
			return a.Set(w.Context(), key, "old", long) == nil && len(markersThere()) > 0
		})
		a.rejoin()
		a.awaitChecks()
		equal(w, "losses after the move", a.Stats().RedisLosses, 0)

		master.Snapshot(w.T)
		a.delete(key)
		master.Restart(w.T)
		w.Settle(w.T)
		a.awaitRepair(1)
		w.wantEverywhere(key, miss, a)
	}, redistest.Cluster)
}

func TestMarkCostsAScanNoRoundTrip(t *testing.T) {
	w := single(t)
	a := w.node()
	mark, check := w.mark(), redistest.Cmd("del", w.ns+":g#")
	checks := a.link.Count(check)
	both := a.link.Count(func(c redistest.Command) bool { return mark(c) || check(c) })
	a.apply(deletePrefix)
	equal(w, "marks", both.Commands()-checks.Commands(), 1)
	equal(w, "round trips", both.RoundTrips(), checks.RoundTrips())
}
