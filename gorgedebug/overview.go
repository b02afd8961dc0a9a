package gorgedebug

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/internal/activity"
	"github.com/gorgecache/gorge/invalidation"
)

// listedNames is the length of each ranking.
const listedNames = 10

// An overview is the page of the whole node.
type overview struct {
	// IsRecent is set if Total and Views cover only the last Recent, and not the node's whole life.
	IsRecent bool
	Recent   time.Duration
	Total    viewRow
	Views    []viewRow

	Node     gorge.Stats
	L1Drops  uint64
	L1, Beat meter

	Reads, Loads chart
	// These two are nil without WithNames.
	BusyKeys, Invalidated *ranking
}

type viewRow struct {
	counts
	ReadsBar, LoadsBar, TimeBar, AuditBar []rect
}

// A meter shows an amount against its limit.
type meter struct {
	Value, Detail string
	Bar           []rect
}

type ranking struct {
	Covered time.Duration
	Rows    []rankingRow
}

type rankingRow struct {
	activity.Ranked
	KindName string
	// IsLink is set for a whole key, which has a page.
	IsLink bool
	Bar    []rect
}

func (h *handler) overview(now snapshot, isRecent bool) *overview {
	var start snapshot
	if isRecent {
		start = h.history.before(now, recent)
	}
	steps := intervals(h.history.upTo(now))
	total := now.total().minus(start.total())
	o := &overview{
		IsRecent: isRecent, Recent: recent, Total: newViewRow(total, total),
		Node: now.node, L1Drops: now.l1Drops(), L1: h.l1Meter(now.node), Beat: h.beatMeter(now.node),
		Reads: newChart(steps, readParts), Loads: newChart(steps, loadParts),
	}
	for _, view := range now.views {
		o.Views = append(o.Views, newViewRow(counts(view).minus(start.view(view.Name)), total))
	}
	slices.SortStableFunc(o.Views, func(a, b viewRow) int { return cmp.Compare(b.Reads(), a.Reads()) })
	if h.showsNames {
		o.BusyKeys = newRanking(h.busyKeys)
		o.Invalidated = newRanking(h.invalidated)
	}
	return o
}

func newViewRow(c, total counts) viewRow {
	wrong := float64(c.AuditMismatches)
	if wrong > 0 {
		const visibleShare = 0.04
		wrong = max(wrong, visibleShare*float64(c.AuditChecks))
	}
	return viewRow{
		counts:   c,
		ReadsBar: bar(float64(c.Reads()), readParts(c)...),
		LoadsBar: bar(float64(c.Loads), loadParts(c)...),
		TimeBar:  bar(float64(total.LoadTime), part{"load", float64(c.LoadTime)}),
		AuditBar: bar(float64(c.AuditChecks), part{"failed", wrong}, part{"passed", float64(c.AuditChecks) - wrong}),
	}
}

func (h *handler) l1Meter(s gorge.Stats) meter {
	d := h.inside.Debug
	if d.L1Disabled {
		return meter{Value: "Off", Detail: "WithL1Disabled"}
	}
	m := meter{Value: size(s.L1Bytes), Detail: plural(uint64(max(s.L1Items, 0)), "item")}
	byBytes, byItems := share(s.L1Bytes, d.L1MaxBytes), share(s.L1Items, d.L1MaxItems)
	switch {
	case d.L1MaxItems > 0 && byItems >= byBytes:
		m.Detail += " of " + count(uint64(d.L1MaxItems))
	case d.L1MaxBytes > 0:
		m.Detail = fmt.Sprintf("of %s, in %s", size(d.L1MaxBytes), m.Detail)
	}
	m.Bar = bar(1, part{"l1", max(byBytes, byItems)})
	return m
}

func (h *handler) beatMeter(s gorge.Stats) meter {
	switch {
	case !h.inside.HasRedis:
		return meter{Value: "None", Detail: "no Redis, so no peers"}
	case s.Closed:
		return meter{Value: "None", Detail: "the node is closed"}
	}
	class := "passed"
	if s.BeatAge > s.MaxStaleness {
		class = "failed"
	}
	return meter{
		Value:  duration(s.BeatAge),
		Detail: "ago; the limit is " + duration(s.MaxStaleness),
		Bar:    bar(float64(s.MaxStaleness), part{class, float64(s.BeatAge)}),
	}
}

var kindNames = map[invalidation.Kind]string{
	invalidation.KindKeys: "key", invalidation.KindTags: "tag", invalidation.KindPrefixes: "prefix", invalidation.KindAll: "everything",
}

func newRanking(from *activity.Ranking) *ranking {
	top, covered := from.Top(listedNames)
	r := &ranking{Covered: covered}
	for _, name := range top {
		r.Rows = append(r.Rows, rankingRow{
			Ranked:   name,
			KindName: kindNames[name.Kind],
			IsLink:   name.Kind == invalidation.KindKeys && !name.IsCut,
			Bar:      bar(float64(top[0].Count), part{"amount", float64(name.Count)}),
		})
	}
	return r
}
