package main

import (
	"context"
	"encoding/json"
	"encoding/xml"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/gorgecache/gorge"
)

func ok(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func read(t *testing.T, dir, name string) string {
	t.Helper()
	text, err := os.ReadFile(filepath.Join(dir, name))
	ok(t, err)
	return string(text)
}

func quickEnv(t *testing.T) *env {
	t.Helper()
	e, err := newEnv(newScale(0, true))
	ok(t, err)
	t.Cleanup(e.close)
	return e
}

func TestEveryCaseTakesItsPathAndIsPublished(t *testing.T) {
	s := newScale(0, true)
	s.traces = traceFolder(t)
	r, err := runAll(benchmarks(), s, io.Discard)
	ok(t, err)

	dir := t.TempDir()
	ok(t, os.WriteFile(filepath.Join(dir, pageName), []byte(read(t, docsDir, pageName)+"The last words.\n"), 0o600))
	ok(t, r.publish(dir))
	page := read(t, dir, pageName)
	for _, table := range r.tables {
		shown := strings.Count(page, strings.TrimSpace(table.markdown()))
		if shown != strings.Count(page, beginMarker(table.name)) || len(table.rows) < 2 {
			t.Errorf("%s has %d rows, and is on the page %d times", table.name, len(table.rows), shown)
		}
	}
	if !strings.Contains(page, r.summary("")) {
		t.Error("the summary is not all from this run")
	}
	for _, row := range summaryRows {
		if cells := findRow(r.summary(""), row.label); len(cells) == 0 || cells[1] == "" {
			t.Errorf("the summary has no figure of Gorge for %q", row.label)
		}
	}
	ok(t, r.publish(dir))
	if read(t, dir, pageName) != page || !strings.HasSuffix(page, "The last words.\n") {
		t.Error("publishing changed text outside the markers, or is not repeatable")
	}
	var svg struct {
		Rects []struct{} `xml:"rect"`
	}
	ok(t, xml.Unmarshal([]byte(read(t, dir, chartName)), &svg))
	if len(svg.Rects) < 2 {
		t.Error("the chart has no bars")
	}
}

func TestRaceFailsOffItsPath(t *testing.T) {
	without := func(option gorge.Option) entrant { return entrant{wire: wireGorge, options: []gorge.Option{option}} }
	forgetful := entrant{wire: func(e *env, r *replica) error {
		err := wireGorge(e, r)
		r.set = func(context.Context, string) error { return nil }
		return err
	}}
	for path, n := range map[path]entrant{
		l1Hit: without(gorge.WithL1Disabled(true)),
		l2Hit: without(gorge.WithMaxValueBytes(1)),
		miss:  without(gorge.WithMaxValueBytes(1)),
		set:   forgetful,
	} {
		_, err := race{path: path, entrants: []entrant{n}, calls: 10}.run(quickEnv(t))
		if err == nil || !strings.Contains(err.Error(), "wrong path") {
			t.Errorf("path %d: got the error %v", path, err)
		}
	}
}

func TestRoundTripsAreCounted(t *testing.T) {
	e := quickEnv(t)
	replicas, err := e.keep(rawFloor)
	ok(t, err)
	r, keys := replicas[0], names("user", 1_000)
	ok(t, r.fetchMany(e.ctx, []string{"opening"}))
	// MGET and a pipeline that takes many writes; then MGET alone.
	for _, want := range []int64{2, 1} {
		used, err := r.using(func() error { return r.fetchMany(e.ctx, keys) })
		if ok(t, err); used.trips != want {
			t.Errorf("counted %d round trips, want %d", used.trips, want)
		}
	}
}

func TestValueIsAbout200Bytes(t *testing.T) {
	encoded, err := json.Marshal(newUser(0))
	if ok(t, err); len(encoded) < 190 || len(encoded) > 210 {
		t.Errorf("it has %d bytes", len(encoded))
	}
}

func TestRoundsRotateAndDropTheWarmUp(t *testing.T) {
	turn := 0
	samples, err := interleave(&env{scale: newScale(2, false)}, 2, func(int, int) (int, error) {
		turn++
		return turn, nil
	})
	if ok(t, err); !slices.Equal(samples[0], []int{4, 5}) || !slices.Equal(samples[1], []int{3, 6}) {
		t.Errorf("the turns were %v", samples)
	}
}

func TestTargetJudgesTheMedianOfRatiosWithinRounds(t *testing.T) {
	// The ratio of the medians would be 1.
	ratio := series{2, 10, 300}.over(series{1, 100, 10})
	if got := ratio.spread(); got != "2.00 (1.05–16.00)" {
		t.Errorf("the spread is %s", got)
	}
	if got := atMost(2, "", ratio).verdict() + ", " + atMost(1.9, "", ratio).asAim().verdict(); got != "met, aim missed" {
		t.Errorf("the verdicts are %s", got)
	}
}

func TestBadArgumentsAreRefused(t *testing.T) {
	for args, want := range map[string]string{
		"-only (": "-only", "-only nothing": "no case", "-rounds -1": "-rounds", "l1": "unexpected",
		"-write -quick": "full run",
	} {
		if err := command(strings.Fields(args), io.Discard); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got the error %v", args, err)
		}
	}
}

func TestBadMarkersAreFoundBeforeTheRun(t *testing.T) {
	ok(t, checkPage(docsDir))
	const summary = "<!-- bench:summary --><!-- /bench:summary -->"
	for page, want := range map[string]string{
		"No markers.":                                       "markers of its summary",
		summary + "<!-- bench:l1/one -->":                   "lacks the marker",
		summary + "<!-- bench:gone --><!-- /bench:gone -->": "no case",
	} {
		dir := t.TempDir()
		ok(t, os.WriteFile(filepath.Join(dir, pageName), []byte(page), 0o600))
		if err := checkPage(dir); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got the error %v", page, err)
		}
	}
}

func TestRoundsEndWithTheTimeOfTheirCase(t *testing.T) {
	for timeLeft, want := range map[time.Duration]int{-time.Second: 5, time.Hour: 15} {
		e := &env{scale: newScale(0, false), deadline: time.Now().Add(timeLeft)}
		samples, err := interleave(e, 1, func(_, round int) (int, error) { return round, nil })
		ok(t, err)
		if len(samples[0]) != want || e.roundsRun != want {
			t.Errorf("with %v left: %d samples in %d rounds, want %d", timeLeft, len(samples[0]), e.roundsRun, want)
		}
	}
}

func TestEachCaseRunsAloneAndAllFitInTenMinutes(t *testing.T) {
	seconds := 0
	for _, b := range benchmarks() {
		seconds += b.seconds
		chosen, err := choose(b.name)
		ok(t, err)
		if len(chosen) != 1 || chosen[0].name != b.name {
			t.Errorf("-only %s chooses %d cases", b.name, len(chosen))
		}
	}
	if seconds > 10*60 {
		t.Errorf("the cases are given %d s", seconds)
	}
}

func TestWritingOneCaseKeepsTheOthers(t *testing.T) {
	dir := t.TempDir()
	const other = "<!-- bench:l2/one -->old<!-- /bench:l2/one -->"
	const summary = "<!-- bench:summary -->\n| L1 hit | 1 s | | | | |\n| L2 hit | 2 s | | | | |\n<!-- /bench:summary -->"
	const page = summary + "<!-- bench:l1/one --><!-- /bench:l1/one -->" + other
	ok(t, os.WriteFile(filepath.Join(dir, pageName), []byte(page), 0o600))
	ok(t, os.WriteFile(filepath.Join(dir, chartName), []byte("old"), 0o600))
	one := newTable("New", "header")
	one.name = "l1/one"
	one.noteTime(taggedGorge.name, 90)
	ok(t, (&report{tables: []*table{one}}).publish(dir))
	got := read(t, dir, pageName)
	if !strings.Contains(got, "**New**") || !strings.HasSuffix(got, other) || read(t, dir, chartName) != "old" {
		t.Errorf("the chart changed, or the page is:\n%s", got)
	}
	if findRow(got, "L1 hit")[1] != "90 ns" || findRow(got, "L2 hit")[1] != "2 s" {
		t.Errorf("the summary is:\n%s", got)
	}
}
