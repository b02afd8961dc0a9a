package coherence

import (
	"strings"
	"testing"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/integration/redistest"
)

func (w *world) configure(name, value string) {
	w.Helper()
	for _, master := range w.Masters(w.T) {
		w.must(master.Admin().ConfigSet(w.Context(), name, value).Err())
	}
}

func TestFullServer(t *testing.T) {
	eachOwn(t, redistest.Config{Lines: []string{"maxmemory-policy noeviction"}}, func(w *world) {
		w.eachWrite(func(w *world, change write) {
			w.configure("maxmemory", "0")
			a, b := w.node(gorge.WithCircuitBreakerMaxFailures(1)), w.node()
			b.wantLoad("k", "old", "t")
			b.set("kept", "v", "other")
			w.configure("maxmemory", "1")
			a.sync()
			a.wantHit("kept", "v", gorge.SourceL2, "other")
			a.wantLoad("unstored", "v", "t")
			if err := change.do(w.Context(), a); change.name == setKey.name {
				w.wantErrText(err, "OOM")
			} else {
				w.must(err)
			}
			equal(w, "queued writes", a.Stats().QueuedWrites, 0)
			equal(w, "open breakers", a.Stats().OpenBreakers, 0)
			w.wantEverywhere("k", miss, a, b)
		})
	})
}

func TestUserWithoutChannels(t *testing.T) {
	eachOwn(t, redistest.Config{Lines: []string{"user deaf on >secret ~* resetchannels +@all"}}, func(w *world) {
		a, b := w.start(w.Client(w.T, redistest.User("deaf", "secret")), bounded, gorge.WithRedisTimeout(3*quickTimeout)), w.node()
		w.eventually("the log names the cause", func() bool { return a.log.count("NOPERM") > 0 && a.log.count("channels") > 0 })
		w.wantErrText(a.Sync(w.Context()), "NOPERM")
		equal(w, "the value", a.fetch("k", "old").Value, "old")
		b.set("k", "new")
		outlast(staleness)
		equal(w, "the value", a.fetch("k", "new").Value, "new")

		// A write whose message was refused is not acknowledged.
		err := a.Delete(w.Context(), "k")
		w.wantErr(err, gorge.ErrUnavailable)
		if text := err.Error(); !strings.Contains(text, "publish") && !strings.Contains(text, "channel") {
			w.Errorf("the error does not name the cause: %v", err)
		}
		for _, server := range w.Servers() {
			w.must(server.Admin().Do(w.Context(), "acl", "setuser", "deaf", "allchannels").Err())
		}
		a.rejoin()
		w.wantEverywhere("k", miss, a, b)
	})
}

// Such a server may have been replaced, so its word must not keep L1 alive or stand for L2.
func TestServerThatRefusesWritesVouchesForNothing(t *testing.T) {
	eachOwn(t, redistest.Config{}, func(w *world) {
		a, b := w.node(quick), w.node()
		b.set("k", "v")
		w.configure("min-replicas-to-write", "1")
		w.wantErr(a.Sync(w.Context()), gorge.ErrUnavailable)
		w.wantErr(a.goGet("k").wait(), gorge.ErrUnavailable)
		a.wantLoad("k", "loaded")
	}, redistest.Single)
}

func TestWriteReplicas(t *testing.T) {
	eachOwn(t, redistest.Config{Replicas: 1}, func(w *world) {
		a := w.direct(gorge.WithWriteReplicas(1), gorge.WithRedisTimeout(2*quickTimeout))
		b := w.direct()
		master := w.MasterOf(w.T, w.entryKey("k"))
		replica := w.replicaOf(master)
		b.set("k", "old")
		replica.Pause(w.T)
		for _, change := range []write{setKey, deleteKey} {
			err := change.do(w.Context(), a)
			w.wantErr(err, gorge.ErrUnavailable)
			w.wantErrText(err, "WithWriteReplicas")
		}
		equal(w, "queued writes", a.Stats().QueuedWrites, 1)
		equal(w, "open breakers", a.Stats().OpenBreakers, 0)
		replica.Resume(w.T)
		a.rejoin()

		w.eventually("a write is acknowledged", func() bool { return a.Set(w.Context(), "k", "durable", long) == nil })
		if w.Topology() == redistest.Single {
			equal(w, "the replica has the value", strings.Contains(replica.Admin().Get(w.Context(), w.entryKey("k")).Val(), "durable"), true)
			return
		}
		master.Kill(w.T)
		w.Failover(w.T, master)
		survivor := w.start(w.Client(w.T), quick, gorge.WithCircuitBreakerTimeout(brief))
		w.eventually("the new master serves the value", func() bool { return survivor.sees("k", "durable") })
	})
}

func TestScriptFlushUnderTraffic(t *testing.T) {
	eachOwn(t, redistest.Config{}, func(w *world) {
		traffic := w.startTraffic("", w.direct(polling), w.direct(polling))
		for range 10 {
			w.FlushScripts(w.T)
			traffic.flow()
		}
		traffic.stop()
		equal(w, "failed calls", traffic.failures(), "")
	})
}

func TestRestartUnderTraffic(t *testing.T) {
	eachOwn(t, redistest.Config{AOF: true}, func(w *world) {
		traffic := w.startTraffic("{s}", w.recovering(), w.recovering())
		w.MasterOf(w.T, "{s}").Restart(w.T)
		w.Settle(w.T)
		traffic.flow()
		traffic.stop()
		if failures := traffic.failures(); strings.Contains(failures, "NOSCRIPT") {
			w.Errorf("a call failed for a missing script:\n%s", failures)
		}
	})
}
