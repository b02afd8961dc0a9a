package gorgeprom

import (
	"errors"
	"maps"
	"strings"
	"testing"
	"time"

	"github.com/gorgecache/gorge"
)

func (f fixture) view(node *gorge.Node, opts ...gorge.Option) *gorge.Cache[string] {
	view, err := gorge.For[string](node, opts...)
	f.must(err)
	return view
}

func TestEachCountOfAViewHasItsSeries(t *testing.T) {
	type series struct {
		family family
		labels string
	}
	view := gorge.ViewStats{
		Name: "users", L1Hits: 1, L2Hits: 2, Misses: 3, Loads: 4, LoadErrors: 5,
		StaleServes: 6, AuditChecks: 7, AuditMismatches: 8, LoadTime: 1500 * time.Millisecond,
	}
	got := map[series]float64{}
	eachViewSeries(view, func(f family, value float64, labels ...string) { got[series{f, strings.Join(labels, " ")}] = value })
	want := map[series]float64{
		{viewReads, "users l1_hit"}:    1,
		{viewReads, "users l2_hit"}:    2,
		{viewReads, "users miss"}:      3,
		{viewLoads, "users"}:           4,
		{viewLoadErrors, "users"}:      5,
		{viewStaleServes, "users"}:     6,
		{viewAuditChecks, "users"}:     7,
		{viewAuditMismatches, "users"}: 8,
		{viewLoadTime, "users"}:        1.5,
	}
	if !maps.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestViewsAreAddedUpByNamespaceAndName(t *testing.T) {
	f := newFixture(t)
	_, client := f.redis()
	users := []gorge.Option{gorge.WithName("users"), gorge.WithKeyPrefix("user:"), gorge.WithMaxStaleness(time.Hour)}
	a, b, elsewhere := f.node(client, "shop", users...), f.node(client, "shop", users...), f.node(nil, "blog", users...)
	f.must(errors.Join(a.Sync(t.Context()), b.Sync(t.Context())))
	for _, view := range []*gorge.Cache[string]{a, a, b, b, elsewhere} {
		f.fetch(view, "k", nil)
	}
	// This view is made after its node was added.
	f.fetch(f.view(a.Node, gorge.WithKeyPrefix("price:")), "k", errors.New("the source is down"))

	want := map[string]float64{
		"gorge_view_reads_total shop l1_hit users":     2,
		"gorge_view_reads_total shop l2_hit users":     1,
		"gorge_view_reads_total shop miss users":       1,
		"gorge_view_reads_total shop miss price:":      1,
		"gorge_view_reads_total blog miss users":       1,
		"gorge_view_loads_total shop users":            1,
		"gorge_view_load_errors_total shop users":      0,
		"gorge_view_load_errors_total shop price:":     1,
		"gorge_view_audit_mismatches_total shop users": 0,
	}
	f.want(want)
	f.must(a.Close())
	f.want(want)
	f.fetch(b, "k", nil)
	f.must(b.Close())
	want["gorge_view_reads_total shop l1_hit users"]++
	f.want(want)
}

func TestViewNamesOfAnyTextStayApart(t *testing.T) {
	f := newFixture(t)
	node := f.node(nil, "shop").Node
	want := map[string]float64{}
	for name, label := range map[string]string{
		"é b": "é b", `a"} 1`: `a"} 1`, "a\n\x00": `"a\n\x00"`, `"a\n\x00"`: `"\"a\\n\\x00\""`, "\x1b[2J": `"\x1b[2J"`, "\xff": "\"\uFFFD\"",
	} {
		f.fetch(f.view(node, gorge.WithName(name)), name, nil)
		want["gorge_view_loads_total shop "+label] = 1
	}
	f.want(want)
}
