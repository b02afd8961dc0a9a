package gorgeotel

import (
	"maps"
	"testing"
	"time"

	sdkmetric "go.opentelemetry.io/otel/sdk/metric"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/internal/expect"
	"github.com/gorgecache/gorge/internal/telemetry"
)

func TestEachCountOfAViewHasItsPoint(t *testing.T) {
	r := &rig{reader: sdkmetric.NewManualReader()}
	meter := sdkmetric.NewMeterProvider(sdkmetric.WithReader(r.reader)).Meter("test")
	check(t, observeViews(meter, func() map[string]telemetry.Views {
		return map[string]telemetry.Views{"shop": {"users": {
			L1Hits: 1, L2Hits: 2, Misses: 3, Loads: 4, LoadErrors: 5,
			StaleServes: 6, AuditChecks: 7, AuditMismatches: 8, LoadTime: 1500 * time.Millisecond,
		}}}
	}))
	want := map[string]float64{
		"gorge.view.reads namespace=shop result=l1_hit view=users": 1,
		"gorge.view.reads namespace=shop result=l2_hit view=users": 2,
		"gorge.view.reads namespace=shop result=miss view=users":   3,
		"gorge.view.loads namespace=shop view=users":               4,
		"gorge.view.load.errors namespace=shop view=users":         5,
		"gorge.view.stale_serves namespace=shop view=users":        6,
		"gorge.view.audit.checks namespace=shop view=users":        7,
		"gorge.view.audit.mismatches namespace=shop view=users":    8,
		"gorge.view.load.time namespace=shop view=users":           1.5,
	}
	if _, got := r.collect(t); !maps.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestViewsAreAddedUpByNamespaceAndName(t *testing.T) {
	r, users := newRig(t), gorge.WithName("users")
	closed, open := r.cache(t, nil, users), r.cache(t, nil, users)
	elsewhere, odd := r.cache(t, nil, users, gorge.WithNamespace("blog")), r.cache(t, nil, gorge.WithName("a\n"))
	for _, cache := range []*gorge.Cache[string]{closed, open, elsewhere, odd} {
		check(t, expect.ErrOf(cache.Fetch(t.Context(), "k", 0, loader("v", nil))))
	}
	check(t, closed.Close())

	_, got := r.collect(t)
	expect.Equal(t, got["gorge.view.loads namespace=shop view=users"], 2)
	expect.Equal(t, got["gorge.view.loads namespace=blog view=users"], 1)
	expect.Equal(t, got[`gorge.view.loads namespace=shop view="a\n"`], 1)
}
