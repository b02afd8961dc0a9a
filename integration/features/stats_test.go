package features

import (
	"context"
	"errors"
	"sync/atomic"
	"testing"
	"time"

	"github.com/gorgecache/gorge"
)

type readCounts struct{ l1Hits, l1Misses, l2Hits, l2Misses, loads, loadErrors uint64 }

// A recorder is a gorge.Metrics that counts its calls.
type recorder struct {
	l1Hits, l1Misses, l2Hits, l2Misses, loads, loadErrors atomic.Uint64
	loadTimes, l2Times                                    atomic.Uint64
}

func (m *recorder) IncL1Hits()                          { m.l1Hits.Add(1) }
func (m *recorder) IncL1Misses()                        { m.l1Misses.Add(1) }
func (m *recorder) IncL2Hits()                          { m.l2Hits.Add(1) }
func (m *recorder) IncL2Misses()                        { m.l2Misses.Add(1) }
func (m *recorder) IncDBFetches()                       { m.loads.Add(1) }
func (m *recorder) IncDBErrors()                        { m.loadErrors.Add(1) }
func (m *recorder) ObserveDBFetchLatency(time.Duration) { m.loadTimes.Add(1) }
func (m *recorder) ObserveL2HitLatency(time.Duration)   { m.l2Times.Add(1) }

// counted starts a node, and returns a check of both its Stats and its Metrics.
func (r *rig) counted(opts ...gorge.Option) (*gorge.Cache[string], func(after string, want readCounts)) {
	m := &recorder{}
	c := r.node(append(opts, gorge.WithMetrics(m))...)
	return c, func(after string, want readCounts) {
		r.Helper()
		s := c.Stats()
		equal(r, "Stats after "+after, readCounts{s.L1Hits, s.L1Misses, s.L2Hits, s.L2Misses, s.Loads, s.LoadErrors}, want)
		equal(r, "Metrics after "+after, readCounts{
			m.l1Hits.Load(), m.l1Misses.Load(), m.l2Hits.Load(), m.l2Misses.Load(), m.loads.Load(), m.loadErrors.Load(),
		}, want)
		equal(r, "load latencies after "+after, m.loadTimes.Load(), want.loads)
		equal(r, "L2 latencies after "+after, m.l2Times.Load(), want.l2Hits)
	}
}

func TestReadsAreCountedOncePerKeyAndTier(t *testing.T) {
	each(t, func(r *rig) {
		a, check := r.counted()
		r.ok(a.SetMany(r.ctx, valuesOf([]string{"set", "also set"}), time.Hour))
		check("writes", readCounts{})
		fetchFrom(r, a, gorge.SourceLoader, "k", valueOf("k"))
		check("a load", readCounts{0, 1, 0, 1, 1, 0})
		fetchFrom(r, a, gorge.SourceL1, "k", "")
		check("an L1 hit", readCounts{1, 1, 0, 1, 1, 0})
		r.has(a, "set", valueOf("set"))
		check("an L2 hit", readCounts{1, 2, 1, 1, 1, 0})
		r.lacks(a, "nowhere")
		check("a Get that misses", readCounts{1, 3, 1, 2, 1, 0})
		r.cacheAbsent(a, "absent")
		r.cacheAbsent(a, "absent")
		check("an absent key, twice", readCounts{2, 4, 1, 3, 2, 0})

		failure := errors.New("the source failed")
		_, err := a.Fetch(r.ctx, "failing", time.Hour, func(context.Context) (string, error) { return "", failure })
		r.is(err, failure)
		check("a failed load", readCounts{2, 5, 1, 4, 3, 1})
		r.fetchAll(a, []string{"k", "k", "also set", "new", "also new"}, &source{})
		check("a batch", readCounts{3, 8, 2, 6, 4, 1})
		equal(r, "HitRatio", a.Stats().HitRatio, 5.0/11)
		equal(r, "L1Items", a.Stats().L1Items, 6)
		equal(r, "L1Bytes is set", a.Stats().L1Bytes > 0, true)
	})
}

func TestTierThatIsOffCountsNothing(t *testing.T) {
	each(t, func(r *rig) {
		l2Only, check := r.counted(gorge.WithL1Disabled(true))
		fetchFrom(r, l2Only, gorge.SourceLoader, "k", "value")
		fetchFrom(r, l2Only, gorge.SourceL2, "k", "")
		check("a miss and a hit", readCounts{l2Hits: 1, l2Misses: 1, loads: 1})
		equal(r, "HitRatio", l2Only.Stats().HitRatio, 0.5)

		off, check := r.counted(gorge.WithCacheReadDisabled(true))
		fetchFrom(r, off, gorge.SourceLoader, "k", "value")
		check("a load", readCounts{loads: 1})
	})
}

func TestInvalidationsAreCountedOnBothSides(t *testing.T) {
	each(t, func(r *rig) {
		a, b := r.node(), r.node()
		r.ok(a.SetMany(r.ctx, valuesOf(numbered("k", 3)), time.Hour))
		r.adds(a, "added", "value", true)
		r.adds(a, "added", "value", false)
		r.ok(r.takes(a, "lock").Unlock(r.ctx))
		r.ok(a.Delete(r.ctx, "k0", "k1"))
		r.ok(a.DeletePrefix(r.ctx, "k"))
		r.ok(a.Clear(r.ctx))
		r.sync(a, b)
		equal(r, "sent and received by the writer", [2]uint64{a.Stats().InvalidationsSent, a.Stats().InvalidationsReceived}, [2]uint64{8, 0})
		equal(r, "sent and received by the peer", [2]uint64{b.Stats().InvalidationsSent, b.Stats().InvalidationsReceived}, [2]uint64{0, 8})
	})
}

func TestStatsShowAnOutageAndItsEnd(t *testing.T) {
	each(t, func(r *rig) {
		a, link := r.linked(gorge.WithCircuitBreakerMaxFailures(1), gorge.WithCircuitBreakerTimeout(time.Hour))
		link.Cut()
		r.is(a.Delete(r.ctx, "k", "other"), gorge.ErrUnavailable)
		if s := a.Stats(); s.QueuedWrites != 2 || s.RedisErrors == 0 || s.OpenBreakers == 0 || s.InvalidationsSent != 0 {
			r.Fatalf("during the outage: %+v", s)
		}
		link.Heal()
		r.awaitRecovery(a)
		if s := a.Stats(); s.Resubscriptions == 0 || s.InvalidationsSent != 2 || s.Namespace != r.ns {
			r.Fatalf("after the outage: %+v", s)
		}
	})
}

func TestEvictionsAreCountedAndL1KeepsToItsBound(t *testing.T) {
	each(t, func(r *rig) {
		a := r.node(gorge.WithL1MaxItems(10))
		r.fetchAll(a, numbered("k", 100), &source{})
		if s := a.Stats(); s.L1Items == 0 || s.L1Items > 10 || s.L1Items+int64(s.L1Evictions) != 100 {
			r.Fatalf("%d items and %d evictions after 100 fills", s.L1Items, s.L1Evictions)
		}
	})
}
