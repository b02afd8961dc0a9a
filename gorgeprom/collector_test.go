package gorgeprom

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/testutil/promlint"
	"github.com/redis/go-redis/v9"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/internal/redisproc"
	"github.com/gorgecache/gorge/internal/telemetry"
)

type fixture struct {
	*testing.T
	collector *Collector
	registry  *prometheus.Registry
}

func newFixture(t *testing.T) fixture {
	f := fixture{t, New(), prometheus.NewPedanticRegistry()}
	f.registry.MustRegister(f.collector)
	return f
}

func (f fixture) must(err error) {
	f.Helper()
	if err != nil {
		f.Fatal(err)
	}
}

func (f fixture) redis() (*redisproc.Server, redis.UniversalClient) {
	server, err := redisproc.Start(f.Context())
	f.must(err)
	f.Cleanup(server.Stop)
	client := redis.NewClient(&redis.Options{Addr: server.Addr, DialerRetries: 1})
	f.Cleanup(func() { f.must(client.Close()) })
	return server, client
}

func (f fixture) node(client redis.UniversalClient, namespace string, opts ...gorge.Option) *gorge.Cache[string] {
	opts = append(opts, gorge.WithNamespace(namespace), gorge.WithObserver(f.collector), gorge.WithRedisTimeout(time.Minute))
	cache, err := gorge.New[string](client, opts...)
	f.must(err)
	f.Cleanup(func() { _ = cache.Close() }) // fails if the test has stopped Redis
	f.collector.Add(cache.Node)
	return cache
}

func (f fixture) fetch(cache *gorge.Cache[string], key string, outcome error) {
	f.Helper()
	if _, err := cache.Fetch(f.Context(), key, 0, func(context.Context) (string, error) { return "v", outcome }, "secret-tag"); !errors.Is(err, outcome) {
		f.Fatalf("Fetch: got %v, want %v", err, outcome)
	}
}

// scrape returns each series, by its name and label values. For a histogram it gives the count.
func (f fixture) scrape() map[string]float64 {
	families, err := f.registry.Gather()
	f.must(err)
	series := map[string]float64{}
	for _, family := range families {
		for _, m := range family.GetMetric() {
			id := family.GetName()
			for _, pair := range m.GetLabel() {
				id += " " + pair.GetValue()
			}
			series[id] = m.GetCounter().GetValue() + m.GetGauge().GetValue() + float64(m.GetHistogram().GetSampleCount())
		}
	}
	return series
}

func (f fixture) want(series map[string]float64) {
	f.Helper()
	all := f.scrape()
	for id, want := range series {
		if got, ok := all[id]; !ok || got != want {
			f.Errorf("%s is %v (exported: %v), want %v", id, got, ok, want)
		}
	}
}

// Dashboards and alerts depend on these.
func TestNamesAreKept(t *testing.T) {
	f := newFixture(t)
	_, client := f.redis()
	f.fetch(f.node(client, "shop"), "k", nil)
	families, err := f.registry.Gather()
	f.must(err)
	var got []string
	for _, family := range families {
		line := fmt.Sprint(family.GetName(), " ", family.GetType())
		for _, pair := range family.GetMetric()[0].GetLabel() {
			line += " " + pair.GetName()
		}
		got = append(got, line)
	}
	want := []string{
		"gorge_beat_age_seconds GAUGE cache",
		"gorge_invalidations_total COUNTER cache direction",
		"gorge_l1_bytes GAUGE cache",
		"gorge_l1_drops_total COUNTER cache reason",
		"gorge_l1_evictions_total COUNTER cache",
		"gorge_l1_items GAUGE cache",
		"gorge_load_errors_total COUNTER cache",
		"gorge_loads_cancelled_total COUNTER cache",
		"gorge_loads_held_back_total COUNTER cache",
		"gorge_loads_running GAUGE cache",
		"gorge_loads_total COUNTER cache",
		"gorge_loads_waiting GAUGE cache",
		"gorge_max_staleness_seconds GAUGE cache",
		"gorge_open_breakers GAUGE cache",
		"gorge_operation_duration_seconds HISTOGRAM cache operation result",
		"gorge_queued_writes GAUGE cache",
		"gorge_reads_total COUNTER cache result",
		"gorge_redis_errors_total COUNTER cache",
		"gorge_redis_losses_total COUNTER cache",
		"gorge_redis_unexpected_replies_total COUNTER cache",
		"gorge_refreshes_total COUNTER cache",
		"gorge_repaired_writes_total COUNTER cache",
		"gorge_resubscriptions_total COUNTER cache",
		"gorge_stale_serves_total COUNTER cache",
		"gorge_uncacheable_values_total COUNTER cache",
		"gorge_view_audit_checks_total COUNTER cache view",
		"gorge_view_audit_mismatches_total COUNTER cache view",
		"gorge_view_load_errors_total COUNTER cache view",
		"gorge_view_load_seconds_total COUNTER cache view",
		"gorge_view_loads_total COUNTER cache view",
		"gorge_view_reads_total COUNTER cache result view",
		"gorge_view_stale_serves_total COUNTER cache view",
	}
	if !slices.Equal(got, want) {
		t.Errorf("got:\n%s", strings.Join(got, "\n"))
	}
	if problems, err := promlint.NewWithMetricFamilies(families).Lint(); len(problems) > 0 || err != nil {
		t.Errorf("promlint: %v, %v", problems, err)
	}
}

func TestAlertsAndDocsNameWhatIsExported(t *testing.T) {
	f := newFixture(t)
	_, client := f.redis()
	f.fetch(f.node(client, "shop"), "k", nil)
	exported := slices.Collect(maps.Keys(f.scrape()))
	selector := regexp.MustCompile(`(gorge_\w+?)(?:_bucket)?\b(?:\{\w+!?="(\w+)"\})?`)
	for _, file := range []string{"alerts.yml", "../docs/telemetry.md"} {
		text, err := os.ReadFile(file)
		f.must(err)
		selectors := selector.FindAllStringSubmatch(string(text), -1)
		if len(selectors) == 0 {
			t.Errorf("%s names no metric", file)
		}
		for _, match := range selectors {
			if strings.HasPrefix(match[1], "gorge_outbox_") {
				continue // these need a database, so integration/outbox checks them
			}
			if !slices.ContainsFunc(exported, func(id string) bool {
				words := strings.Fields(id)
				return words[0] == match[1] && (match[2] == "" || slices.Contains(words, match[2]))
			}) {
				t.Errorf("%s names %s, which is not exported", file, match[0])
			}
		}
	}
}

func TestNodesShareARegistry(t *testing.T) {
	f := newFixture(t)
	_, client := f.redis()
	lenient := gorge.WithMaxStaleness(time.Hour)
	a, b, local := f.node(client, "shop", lenient), f.node(client, "shop", lenient), f.node(nil, "local")
	f.collector.Add(a.Node)
	f.must(errors.Join(a.Delete(t.Context(), "x", "y"), a.Sync(t.Context()), b.Sync(t.Context())))
	for _, cache := range []*gorge.Cache[string]{a, b, b, b, local, local} {
		f.fetch(cache, "secret-key", nil)
	}
	f.fetch(a, "absent", gorge.ErrNotFound)
	f.fetch(a, "broken", fmt.Errorf("secret-error: %w", gorge.ErrMiss))
	if _, err := a.Get(t.Context(), "never"); !errors.Is(err, gorge.ErrMiss) {
		t.Fatal(err)
	}
	counters := map[string]float64{
		"gorge_reads_total shop l1_hit": 2, "gorge_reads_total shop l2_hit": 1, "gorge_reads_total shop miss": 4,
		"gorge_reads_total local l1_hit": 1, "gorge_reads_total local miss": 1,
		"gorge_loads_total shop": 3, "gorge_load_errors_total shop": 1,
		"gorge_invalidations_total shop sent": 2, "gorge_invalidations_total shop received": 2,
		"gorge_operation_duration_seconds shop fetch ok": 3, "gorge_operation_duration_seconds shop fetch error": 1,
		"gorge_operation_duration_seconds shop load ok": 2, "gorge_operation_duration_seconds shop load error": 1,
		"gorge_operation_duration_seconds shop get ok": 1, "gorge_operation_duration_seconds shop delete ok": 1,
	}
	f.want(counters)
	f.want(map[string]float64{"gorge_l1_items shop": 3, "gorge_max_staleness_seconds shop": 3600})

	f.must(a.Close())
	f.want(counters)
	f.want(map[string]float64{"gorge_l1_items shop": 1})
	f.must(b.Close())
	f.collector.Add(b.Node)
	f.want(counters)
	for id := range f.scrape() {
		if strings.Contains(id, "secret") || strings.HasPrefix(id, "gorge_beat_age_seconds") {
			t.Errorf("%s is exported, by a node that is closed or has no Redis, or with private text", id)
		}
	}
}

func TestOutageShowsInWhatTheAlertsRead(t *testing.T) {
	f := newFixture(t)
	server, client := f.redis()
	f.node(client, "shop", gorge.WithMaxStaleness(time.Hour))
	strict := f.node(client, "shop", gorge.WithMaxStaleness(50*time.Millisecond),
		gorge.WithCircuitBreakerMaxFailures(1), gorge.WithCircuitBreakerTimeout(time.Hour))
	server.Stop()
	for deadline := time.Now().Add(time.Minute); ; time.Sleep(5 * time.Millisecond) {
		if err := strict.Delete(t.Context(), "k"); !errors.Is(err, gorge.ErrUnavailable) {
			t.Fatalf("Delete: %v", err)
		}
		s := f.scrape()
		if s["gorge_beat_age_seconds shop"] > s["gorge_max_staleness_seconds shop"] && s["gorge_open_breakers shop"] == 1 &&
			s["gorge_queued_writes shop"] == 1 && s["gorge_redis_errors_total shop"] > 0 && s["gorge_operation_duration_seconds shop redis error"] > 0 {
			break
		}
		if time.Now().After(deadline) {
			t.Fatalf("the outage does not show: %v", s)
		}
	}
	_, _ = strict.Get(t.Context(), "other") // a miss, but for want of Redis
	f.want(map[string]float64{"gorge_operation_duration_seconds shop get error": 1})
}

func TestEachStatHasItsSeries(t *testing.T) {
	stats := gorge.Stats{
		L1Hits: 1, L2Hits: 2, L1Misses: 99, L2Misses: 3, Loads: 4, LoadErrors: 5, StaleServes: 6, Refreshes: 7, L1Evictions: 8,
		InvalidationsSent: 9, InvalidationsReceived: 10, Resubscriptions: 11, RedisErrors: 12,
		L1Items: 13, L1Bytes: 14, OpenBreakers: 15, QueuedWrites: 16, BeatAge: time.Second, MaxStaleness: 3 * time.Second,
	}
	got := map[family]float64{}
	eachSeries(telemetry.Totals{}.With(stats).With(stats), func(f family, value float64, _ ...string) { got[f] += value })
	want := map[family]float64{
		reads: 12, loads: 8, loadErrors: 10, staleServes: 12, refreshes: 14, evictions: 16, invalidations: 38, resubscriptions: 22, redisErrors: 24,
		l1Items: 26, l1Bytes: 28, openBreakers: 30, queuedWrites: 32, beatAge: 1, maxStaleness: 3,
	}
	for f, value := range want {
		if got[f] != value {
			t.Errorf("%v is %v, want %v", f.desc, got[f], value)
		}
	}
}

func TestNamespacesOfAnyBytesStayApart(t *testing.T) {
	f := newFixture(t)
	want := map[string]float64{}
	for namespace, label := range map[string]string{
		"é b": "é b", "\xff": `"\xff"`, "\xfe": `"\xfe"`, `"\xff"`: `"\"\\xff\""`, `\xff`: `\xff`, "a\n\x00": `"a\n\x00"`,
	} {
		f.fetch(f.node(nil, namespace), "k", nil)
		want["gorge_loads_total "+label] = 1
		want["gorge_operation_duration_seconds "+label+" load ok"] = 1
	}
	f.want(want)
}

func TestL1HitAllocatesNothing(t *testing.T) {
	f := newFixture(t)
	cache := f.node(nil, "shop")
	f.fetch(cache, "k", nil)
	if allocs := testing.AllocsPerRun(1000, func() {
		_, err := cache.Get(context.Background(), "k")
		f.must(err)
	}); allocs != 0 {
		t.Errorf("%v allocations a hit", allocs)
	}
}
