package coherence

import (
	"fmt"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/integration/redistest"
)

type tally struct{ l1Hits, l1Misses, l2Hits, l2Misses, loads, errors, loadTimes, l2Times atomic.Int64 }

func (m *tally) IncL1Hits()                          { m.l1Hits.Add(1) }
func (m *tally) IncL1Misses()                        { m.l1Misses.Add(1) }
func (m *tally) IncL2Hits()                          { m.l2Hits.Add(1) }
func (m *tally) IncL2Misses()                        { m.l2Misses.Add(1) }
func (m *tally) IncDBFetches()                       { m.loads.Add(1) }
func (m *tally) IncDBErrors()                        { m.errors.Add(1) }
func (m *tally) ObserveDBFetchLatency(time.Duration) { m.loadTimes.Add(1) }
func (m *tally) ObserveL2HitLatency(time.Duration)   { m.l2Times.Add(1) }

func TestTiersAndBackfill(t *testing.T) {
	each(t, func(w *world) {
		m := new(tally)
		a, b := w.node(gorge.WithMetrics(m)), w.node(gorge.WithMetrics(m))
		a.wantLoad("k", "v", "t")
		a.wantHit("k", "v", gorge.SourceL1, "t")
		sent := b.link.Count(redistest.Cmd("", w.entryKey("k")))
		b.wantHit("k", "v", gorge.SourceL2, "t")
		b.wantHit("k", "v", gorge.SourceL1, "t")
		b.want("k", "v")
		equal(w, "commands for one L2 hit and two L1 hits", sent.Commands(), 1)
		w.wantErr(a.goFetch("other", failing(errSource)).wait(), errSource)
		equal(w, "L1 hits and misses, L2 hits and misses, loads, errors, and latencies of loads and L2",
			[...]int64{
				m.l1Hits.Load(), m.l1Misses.Load(), m.l2Hits.Load(), m.l2Misses.Load(),
				m.loads.Load(), m.errors.Load(), m.loadTimes.Load(), m.l2Times.Load(),
			}, [...]int64{3, 3, 1, 2, 2, 1, 2, 1})
	})
}

func TestWithoutL1EveryReadGoesToRedis(t *testing.T) {
	each(t, func(w *world) {
		a := w.node(gorge.WithL1Disabled(true))
		a.wantLoad("k", "v")
		a.wantHit("k", "v", gorge.SourceL2)
		a.wantHit("k", "v", gorge.SourceL2)
	})
}

func TestAbsenceIsCachedAndFailureIsNot(t *testing.T) {
	each(t, func(w *world) {
		a, b := w.node(gorge.WithNegativeCacheTTL(long/2)), w.node()
		notFound := failing(fmt.Errorf("user 7: %w", gorge.ErrNotFound))
		w.wantErr(a.goFetch("absent", notFound).wait(), gorge.ErrNotFound)
		w.wantTTL("absent", long/2)
		for _, n := range []*node{a, b, b} {
			w.wantErr(n.goFetch("absent", returning("found")).wait(), gorge.ErrNotFound)
			w.wantErr(n.goGet("absent").wait(), gorge.ErrNotFound)
		}
		a.set("absent", "v")
		w.wantEverywhere("absent", "v", a, b)

		w.wantErr(a.goFetch("failed", failing(errSource)).wait(), errSource)
		a.wantLoad("failed", "v")

		for key, ttl := range map[string]time.Duration{"off": 0, "expired": brief} {
			n := w.node(gorge.WithNegativeCacheTTL(ttl))
			w.wantErr(n.goFetch(key, notFound).wait(), gorge.ErrNotFound)
			outlast(ttl)
			n.wantLoad(key, "v")
		}
	})
}

func TestDamagedEntryIsAMissThatGetsOverwritten(t *testing.T) {
	each(t, func(w *world) {
		a, ctx, key := w.node(gorge.WithL1Disabled(true)), w.Context(), w.entryKey("k")
		replace := func(redisKey string, with func(sound string) string) func() {
			return func() {
				w.must(w.redis.Set(ctx, redisKey, with(w.redis.Get(ctx, redisKey).Val()), 0).Err())
			}
		}
		retype := func(redisKey string) func() {
			return func() {
				w.must(w.redis.Del(ctx, redisKey).Err())
				w.must(w.redis.LPush(ctx, redisKey, "x").Err())
			}
		}
		for _, damage := range []func(){
			replace(key, func(string) string { return "" }),
			replace(key, func(string) string { return strings.Repeat("\xff", 200) }),
			replace(key, func(s string) string { return "\x02" + s[1:] }),
			replace(key, func(s string) string { return s[:len(s)-1] }),
			replace(key, func(s string) string { return strings.Replace(s, "sound", "wound", 1) }),
			replace(w.tagKey("t"), func(string) string { return "x" }),
			retype(key), retype(w.tagKey("t")),
		} {
			a.set("k", "sound", "t")
			damage()
			a.want("k", miss)
			a.wantLoad("k", "loaded", "t")
			a.want("k", "loaded")
			damage()
			a.set("k", "written", "t")
			a.want("k", "written")
		}
	})
}
