package coherence

import (
	"context"
	"sync/atomic"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/integration/redistest"
)

// neverTimingOut makes a client that would wait out any test.
func neverTimingOut(o *redis.UniversalOptions) {
	o.DialTimeout, o.ReadTimeout, o.WriteTimeout, o.PoolTimeout = long, long, long, long
}

func (n *node) openBreaker() {
	n.w.Helper()
	n.w.eventually("the breaker is open", func() bool {
		_, err := n.Get(n.w.Context(), "k")
		n.w.wantErr(err, gorge.ErrMiss)
		n.w.wantErr(err, gorge.ErrUnavailable)
		return n.Stats().OpenBreakers > 0
	})
}

func TestSilentRedisCostsTwoTimeoutsAndThenNone(t *testing.T) {
	each(t, func(w *world) {
		var exchanges atomic.Int64
		link := w.Link(w.T)
		a := w.nodeOn(link.Client(w.T, neverTimingOut), quick, gorge.WithCircuitBreakerMaxFailures(2),
			gorge.WithObserver(observerFunc(func(ctx context.Context, event gorge.Event) func(gorge.Outcome) {
				if event.Op == gorge.OpRedis && ctx.Value(marked{}) != nil {
					exchanges.Add(1)
				}
				return nil
			})))
		// These names share a Cluster slot, and so a breaker.
		fetch := func(key string) int64 {
			w.begin(func(ctx context.Context) (result, error) {
				return a.FetchResult(context.WithValue(ctx, marked{}, true), "{k}"+key, long, addingTag("{k}added", returning("v")), "{k}named")
			}).want("v")
			return exchanges.Swap(0)
		}
		link.Silence()
		if n := fetch("first"); n < 1 || n > 2 {
			w.Fatalf("the first Fetch waited for %d exchanges, want one or two", n)
		}
		fetch("second")
		equal(w, "open breakers", a.Stats().OpenBreakers, 1)
		equal(w, "exchanges behind an open breaker", fetch("third"), 0)
		a.wantHit("{k}first", "v", gorge.SourceL1)
		link.Heal()
	})
}

func TestFirstEchoClosesTheBreaker(t *testing.T) {
	each(t, func(w *world) {
		a := w.node(quick, gorge.WithCircuitBreakerMaxFailures(1))
		a.link.Cut()
		a.openBreaker()
		a.link.Heal()
		w.eventually("the breaker is closed", func() bool { return a.Stats().OpenBreakers == 0 })
		a.rejoin()
		a.wantLoad("k", "v")
		w.wantEverywhere("k", "v")
	})
}

func TestProbeClosesTheBreaker(t *testing.T) {
	each(t, func(w *world) {
		a := w.node(gorge.WithCircuitBreakerTimeout(brief))
		ping, lookup := redistest.Cmd("ping"), w.lookup("k")
		a.link.Reject(func(c redistest.Command) bool { return ping(c) || lookup(c) }, "LOADING not yet")
		probes := a.link.Count(ping)
		a.openBreaker()
		w.eventually("probes have failed", func() bool { return probes.Commands() > 2 })
		equal(w, "open breakers", a.Stats().OpenBreakers, 1)
		a.link.Heal()
		w.eventually("the breaker is closed", func() bool { return a.Stats().OpenBreakers == 0 })
		a.want("k", miss)
	})
}

func TestDisabledBreakerStaysClosed(t *testing.T) {
	w := single(t)
	a := w.node(gorge.WithEnableCircuitBreaker(false))
	a.link.Reject(w.lookup("k"), "LOADING not yet")
	sent := a.link.Count(w.lookup("k"))
	for range 20 {
		w.wantErr(a.goGet("k").wait(), gorge.ErrUnavailable)
	}
	equal(w, "lookups sent", sent.Commands(), 20)
}

func TestMissesAndCancellationsAreNotFailures(t *testing.T) {
	each(t, func(w *world) {
		a := w.node(gorge.WithCircuitBreakerMaxFailures(1))
		before := a.Stats().RedisErrors
		a.link.Silence()
		var calls []*call
		for _, key := range numbered("k", 20) {
			calls = append(calls, a.goGet(key), a.goFetch(key, returning("v")))
		}
		for _, c := range calls {
			c.cancel()
			w.wantErr(c.wait(), context.Canceled)
		}
		a.link.Heal()
		for _, key := range numbered("missing", 20) {
			a.want(key, miss)
		}
		equal(w, "Redis errors", a.Stats().RedisErrors, before)
		equal(w, "openings", a.log.count("breaker opened"), 0)
	})
}

func TestStartWhileRedisIsDown(t *testing.T) {
	each(t, func(w *world) {
		for name, fault := range map[string]func(*redistest.Link, ...redistest.Scope){
			"refusing": (*redistest.Link).Cut, "silent": (*redistest.Link).Silence,
		} {
			w.run(name, func(w *world) {
				b, link := w.node(), w.Link(w.T)
				b.set("deleted", "old")
				fault(link)
				a := w.start(link.Client(w.T), quick)
				a.wantLoad("k", "old")
				a.wantHit("k", "old", gorge.SourceL1)
				w.wantErr(a.Delete(w.Context(), "deleted"), gorge.ErrUnavailable)
				b.set("k", "new")
				link.Heal()
				a.rejoin()
				w.wantEverywhere("k", "new", a)
				w.wantEverywhere("deleted", miss, a, b)
			})
		}
	})
}

func TestEachChangeOfStateIsLoggedOnce(t *testing.T) {
	w := single(t)
	a := w.node()
	for outage := 1; outage <= 2; outage++ {
		a.link.Reject(redistest.Cmd("", w.ns), "LOADING not yet")
		a.openBreaker()
		for _, key := range numbered("secret", 20) {
			a.fetch(key, "secret")
			w.wantErr(a.Set(w.Context(), key, "secret", long), gorge.ErrUnavailable)
		}
		time.Sleep(300 * time.Millisecond) // beats and replays go on failing
		w.eventually("a beat has failed", func() bool { return a.log.count("not hearing peers") >= outage })
		a.link.Heal()
		a.rejoin()
		w.eventually("the replay is logged", func() bool { return a.log.count("have reached Redis") >= outage })
		for _, line := range []string{
			"not hearing peers", "breaker opened", "writes are waiting", "hearing peers again", "breaker closed", "have reached Redis",
		} {
			equal(w, "lines that say "+line, a.log.count(line), outage)
		}
		equal(w, "lines", a.log.count("\n"), 6*outage)
	}
	equal(w, "keys and values in the log", a.log.count("secret"), 0)
}
