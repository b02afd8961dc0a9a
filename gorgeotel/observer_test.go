package gorgeotel

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"
	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/codes"
	sdkmetric "go.opentelemetry.io/otel/sdk/metric"
	"go.opentelemetry.io/otel/sdk/metric/metricdata"
	sdktrace "go.opentelemetry.io/otel/sdk/trace"
	"go.opentelemetry.io/otel/sdk/trace/tracetest"
	"go.opentelemetry.io/otel/trace"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/internal/bubble"
	"github.com/gorgecache/gorge/internal/redisproc"
)

// A rig is an Observer that exports to memory.
type rig struct {
	observer *Observer
	tracer   trace.Tracer
	spans    *tracetest.InMemoryExporter
	reader   *sdkmetric.ManualReader
}

func newRig(t *testing.T, opts ...Option) *rig {
	r := &rig{spans: tracetest.NewInMemoryExporter(), reader: sdkmetric.NewManualReader()}
	tracers := sdktrace.NewTracerProvider(sdktrace.WithSyncer(r.spans))
	var err error
	r.observer, err = New(append(opts, WithTracerProvider(tracers), WithMeterProvider(sdkmetric.NewMeterProvider(sdkmetric.WithReader(r.reader))))...)
	check(t, err)
	r.tracer = tracers.Tracer("test")
	return r
}

func check(t *testing.T, errs ...error) {
	t.Helper()
	if err := errors.Join(errs...); err != nil {
		t.Fatal(err)
	}
}

func startRedis(t *testing.T) *redis.Client {
	server, err := redisproc.Start(t.Context())
	check(t, err)
	client := redis.NewClient(&redis.Options{Addr: server.Addr})
	t.Cleanup(func() {
		check(t, client.Close())
		server.Stop()
	})
	return client
}

func (r *rig) cache(t *testing.T, client *redis.Client, opts ...gorge.Option) *gorge.Cache[string] {
	cache, err := gorge.New[string](client, append([]gorge.Option{
		gorge.WithNamespace("shop"), gorge.WithObserver(r.observer), gorge.WithRedisTimeout(time.Minute), gorge.WithMaxStaleness(time.Hour),
	}, opts...)...)
	check(t, err)
	t.Cleanup(func() { check(t, cache.Close()) })
	r.observer.Add(cache.Node)
	check(t, cache.Sync(t.Context()))
	return cache
}

func (r *rig) span(t *testing.T, name string) tracetest.SpanStub {
	t.Helper()
	for _, span := range slices.Backward(r.spans.GetSpans()) {
		if span.Name == name {
			return span
		}
	}
	t.Fatalf("no span is named %s", name)
	return tracetest.SpanStub{}
}

func encode(attrs ...attribute.KeyValue) string {
	var pairs []string
	for _, attr := range attrs {
		pairs = append(pairs, fmt.Sprint(strings.TrimPrefix(string(attr.Key), "gorge."), "=", attr.Value.AsInterface()))
	}
	slices.Sort(pairs)
	return strings.Join(pairs, " ")
}

// collect returns each metric's name, unit and kind, and each point's value, which for a histogram is its count.
func (r *rig) collect(t *testing.T) (metrics []string, points map[string]float64) {
	var all metricdata.ResourceMetrics
	check(t, r.reader.Collect(t.Context(), &all))
	points = map[string]float64{}
	for _, m := range all.ScopeMetrics[0].Metrics {
		kind, add := "", func(attrs attribute.Set, value float64) { points[m.Name+" "+encode(attrs.ToSlice()...)] = value }
		switch data := m.Data.(type) {
		case metricdata.Sum[int64]:
			kind = map[bool]string{true: "counter", false: "updown"}[data.IsMonotonic]
			for _, p := range data.DataPoints {
				add(p.Attributes, float64(p.Value))
			}
		case metricdata.Sum[float64]:
			kind = map[bool]string{true: "counter", false: "updown"}[data.IsMonotonic]
			for _, p := range data.DataPoints {
				add(p.Attributes, p.Value)
			}
		case metricdata.Gauge[float64]:
			kind = "gauge"
			for _, p := range data.DataPoints {
				add(p.Attributes, p.Value)
			}
		case metricdata.Histogram[float64]:
			kind = "histogram"
			for _, p := range data.DataPoints {
				add(p.Attributes, float64(p.Count))
			}
		}
		metrics = append(metrics, m.Name+" "+m.Unit+" "+kind)
	}
	slices.Sort(metrics)
	return metrics, points
}

func loader(value string, err error) func(context.Context) (string, error) {
	return func(context.Context) (string, error) { return value, err }
}

// Dashboards and alerts depend on these.
func TestNamesAreKept(t *testing.T) {
	r := newRig(t)
	check(t, r.cache(t, startRedis(t)).Delete(t.Context(), "k"))
	want := []string{
		"gorge.beat.age s gauge",
		"gorge.invalidations {name} counter",
		"gorge.l1.drops {drop} counter",
		"gorge.l1.evictions {entry} counter",
		"gorge.l1.items {entry} updown",
		"gorge.l1.size By updown",
		"gorge.load.errors {call} counter",
		"gorge.loads {call} counter",
		"gorge.loads.cancelled {call} counter",
		"gorge.loads.held_back {key} counter",
		"gorge.loads.running {call} updown",
		"gorge.loads.waiting {call} updown",
		"gorge.max_staleness s gauge",
		"gorge.open_breakers {breaker} updown",
		"gorge.operation.duration s histogram",
		"gorge.queued_writes {name} updown",
		"gorge.reads {key} counter",
		"gorge.redis.errors {error} counter",
		"gorge.redis.losses {loss} counter",
		"gorge.redis.unexpected_replies {reply} counter",
		"gorge.refreshes {key} counter",
		"gorge.repaired_writes {name} counter",
		"gorge.resubscriptions {subscription} counter",
		"gorge.stale_serves {key} counter",
		"gorge.uncacheable_values {value} counter",
		"gorge.view.audit.checks {key} counter",
		"gorge.view.audit.mismatches {key} counter",
		"gorge.view.load.errors {call} counter",
		"gorge.view.load.time s counter",
		"gorge.view.loads {call} counter",
		"gorge.view.reads {key} counter",
		"gorge.view.stale_serves {key} counter",
	}
	if got, _ := r.collect(t); !slices.Equal(got, want) {
		t.Errorf("got:\n%s", strings.Join(got, "\n"))
	}
	page, err := os.ReadFile("../docs/telemetry.md")
	check(t, err)
	for _, metric := range want {
		if name := strings.Fields(metric)[0]; !strings.Contains(string(page), "`"+name+"`") {
			t.Errorf("the docs leave out %s", name)
		}
	}
}

func TestMetricsAddUpNodes(t *testing.T) {
	r, client, ctx := newRig(t), startRedis(t), t.Context()
	a, b, odd := r.cache(t, client), r.cache(t, client), r.cache(t, nil, gorge.WithNamespace("\xff"))
	check(t, a.Delete(ctx, "x", "y", "z"), b.Sync(ctx), b.Delete(ctx, "x"), a.Sync(ctx))
	for _, cache := range []*gorge.Cache[string]{a, b, b, b, b, odd} {
		_, err := cache.Fetch(ctx, "k", 0, loader("v", nil))
		check(t, err)
	}
	if _, err := a.Fetch(ctx, "slow", 0, loader("", context.DeadlineExceeded)); err == nil {
		t.Fatal("the loader's error was lost")
	}
	check(t, a.Close())

	_, got := r.collect(t)
	for point, want := range map[string]float64{
		"gorge.reads namespace=shop result=l1_hit": 3, "gorge.reads namespace=shop result=l2_hit": 1, "gorge.reads namespace=shop result=miss": 2,
		"gorge.loads namespace=shop": 2, "gorge.load.errors namespace=shop": 1, `gorge.loads namespace="\xff"`: 1,
		"gorge.invalidations direction=sent namespace=shop": 4, "gorge.invalidations direction=received namespace=shop": 4,
		"gorge.l1.items namespace=shop": 1, "gorge.l1.size namespace=shop": float64(b.Stats().L1Bytes), "gorge.max_staleness namespace=shop": 3600,
		"gorge.operation.duration namespace=shop operation=fetch":                   2,
		"gorge.operation.duration error.type=timeout namespace=shop operation=load": 1,
	} {
		if got[point] != want {
			t.Errorf("%s is %v, want %v", point, got[point], want)
		}
	}
}

func TestSpansNestUnderTheCaller(t *testing.T) {
	r := newRig(t)
	cache := r.cache(t, startRedis(t))
	ctx, request := r.tracer.Start(t.Context(), "request")
	for range 2 {
		_, err := cache.Fetch(ctx, "k", 0, func(ctx context.Context) (string, error) {
			_, query := r.tracer.Start(ctx, "query")
			query.End()
			return "v", nil
		})
		check(t, err)
	}
	request.End()
	check(t, cache.Sync(t.Context()))

	for child, parent := range map[string]string{"gorge.fetch": "request", "gorge.load": "gorge.fetch", "gorge.redis": "gorge.fetch", "query": "gorge.load"} {
		if r.span(t, child).Parent.SpanID() != r.span(t, parent).SpanContext.SpanID() {
			t.Errorf("%s is not a child of %s", child, parent)
		}
	}
	// The second Fetch was an L1 hit, and left no span to be the last of this name.
	if got := encode(r.span(t, "gorge.fetch").Attributes...); got != "count=1 namespace=shop source=loader" {
		t.Errorf("attributes: %s", got)
	}
	for _, span := range r.spans.GetSpans() {
		if span.SpanContext.TraceID() != request.SpanContext().TraceID() {
			t.Errorf("%s is a trace of its own", span.Name)
		}
	}
}

func TestStaleAndAbsentAreNoErrors(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		r, ctx := newRig(t), t.Context()
		cache := r.cache(t, nil, gorge.WithStaleIfError(time.Hour))
		check(t, cache.Set(ctx, "k", "v", time.Second))
		time.Sleep(2 * time.Second)
		_, err := cache.Fetch(ctx, "k", 0, loader("", errors.New("down")))
		check(t, err)
		fetch, load := r.span(t, "gorge.fetch"), r.span(t, "gorge.load")
		if fetch.Status.Code != codes.Unset || load.Status.Code != codes.Error || !strings.Contains(encode(fetch.Attributes...), "stale=true") {
			t.Errorf("fetch: %v %s; load: %v", fetch.Status, encode(fetch.Attributes...), load.Status)
		}
		if _, points := r.collect(t); points["gorge.stale_serves namespace=shop"] != 1 {
			t.Errorf("the stale serve is not counted: %v", points)
		}

		r.spans.Reset()
		_, errFetch := cache.Fetch(ctx, "absent", 0, loader("", gorge.ErrNotFound))
		_, errGet := cache.Get(ctx, "never")
		spans := r.spans.GetSpans()
		if errFetch == nil || errGet == nil || len(spans) != 3 || slices.ContainsFunc(spans, func(s tracetest.SpanStub) bool { return s.Status.Code != codes.Unset }) {
			t.Errorf("%v, %v: %+v", errFetch, errGet, spans)
		}
	})
}

type tattlingCodec struct{}

func (tattlingCodec) Marshal(any) ([]byte, error) {
	return nil, errors.New("cannot encode secret-value")
}
func (tattlingCodec) Unmarshal([]byte, any) error { return errors.New("cannot decode secret-value") }

func TestValuesNeverAppearAndKeysOnRequest(t *testing.T) {
	client := startRedis(t)
	for _, keys := range []bool{false, true} {
		r, ctx := newRig(t, WithKeys(keys)), t.Context()
		cache := r.cache(t, client)
		tattling, err := gorge.For[string](cache.Node, gorge.WithCodec(tattlingCodec{}))
		check(t, err, cache.Set(ctx, "secret-key", "secret-value", 0), cache.InvalidateTags(ctx, "secret-key"))

		_, errLoad := cache.Fetch(ctx, "secret-key1", 0, loader("", errors.New("bad row secret-value")))
		_, errPanic := cache.Fetch(ctx, "secret-key\xff", 0, func(context.Context) (string, error) { panic("secret-value") })
		_, errMany := cache.FetchMany(ctx, []string{"secret-key2"}, 0, func(context.Context, []string) (map[string]string, error) { return nil, errLoad })
		errSet := tattling.Set(ctx, "secret-key3", "secret-value", 0)
		for _, err := range []error{errLoad, errPanic, errMany, errSet} {
			if !strings.Contains(fmt.Sprint(err), "secret-value") {
				t.Fatalf("the error should have something to leak: %v", err)
			}
		}

		var spans string
		for _, span := range r.spans.GetSpans() {
			spans += fmt.Sprintln(span.Name, encode(span.Attributes...), span.Status, span.Events)
		}
		_, points := r.collect(t)
		if strings.Contains(spans, "secret-value") || strings.Contains(spans, "secret-key") != keys || strings.Contains(fmt.Sprint(points), "secret") {
			t.Errorf("WithKeys(%v):\n%s%v", keys, spans, points)
		}
		if !strings.Contains(spans, "error.type=_OTHER") || strings.Contains(spans, `key="secret-key\xff"`) != keys {
			t.Errorf("WithKeys(%v): a failure or an escaped key is missing:\n%s", keys, spans)
		}
	}
}

func TestUnconfirmedWriteIsAnError(t *testing.T) {
	r, client, ctx := newRig(t), startRedis(t), t.Context()
	cache := r.cache(t, client)
	check(t, client.ConfigSet(ctx, "min-replicas-to-write", "1").Err())
	if err := cache.Delete(ctx, "a", "b"); !errors.Is(err, gorge.ErrUnavailable) {
		t.Fatal(err)
	}
	span := r.span(t, "gorge.delete")
	if got := encode(span.Attributes...); span.Status.Code != codes.Error || got != "count=2 error.type=unavailable namespace=shop" {
		t.Errorf("%v, %s", span.Status, got)
	}
	if _, points := r.collect(t); points["gorge.queued_writes namespace=shop"] != 2 {
		t.Errorf("the queue does not show: %v", points)
	}
	check(t, client.ConfigSet(ctx, "min-replicas-to-write", "0").Err())
}

func TestOptions(t *testing.T) {
	_, err := New()
	check(t, err)
	for want, opt := range map[string]Option{"option is nil": nil, "WithTracerProvider": WithTracerProvider(nil), "WithMeterProvider": WithMeterProvider(nil)} {
		if _, err := New(opt); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("got %v, want an error that says %q", err, want)
		}
	}
}
