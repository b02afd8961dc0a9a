package main

import (
	"slices"
	"strings"
)

// A summaryRow is a row of the table that opens the page. It has one figure from its case for each library.
type summaryRow struct {
	label, from  string
	gorge, floor entrant
}

var summaryRows = []summaryRow{
	{"L1 hit", "l1/one", taggedGorge, otterFloor},
	{"L1 hit, two goroutines", "l1/two", taggedGorge, otterFloor},
	{"L2 hit", "l2/one", plainGorge, rawFloor},
	{"L2 hits, 64 callers", "l2/many", plainGorge, rawFloor},
	{"Miss", "miss/one", plainGorge, rawFloor},
	{"`Set`", "set/one", plainGorge, rawFloor},
	{"Mixed, all keys fit in L1", "zipf/fits", plainGorge, rawFloor},
	{"Mixed, all keys fit in L1, background store", "zipf/fits", backgroundGorge, rawFloor},
	{"Mixed, a tenth of them fit", "zipf/tenth", plainGorge, rawFloor},
	{"1 ms away: L2 hit", "1ms/l2-one", plainGorge, rawFloor},
	{"1 ms away: L2 hits, 64 callers", "1ms/l2-many", plainGorge, rawFloor},
	{"1 ms away: miss", "1ms/miss", plainGorge, rawFloor},
	{"1 ms away: miss, background store", "1ms/miss", backgroundGorge, rawFloor},
	{"1 ms away: 100 missing keys", "1ms/batch-miss", plainGorge, rawFloor},
	{"1 ms away: 100 missing keys, background store", "1ms/batch-miss", backgroundGorge, rawFloor},
	{"1 ms away: `Set`", "1ms/set", plainGorge, rawFloor},
	{"1 ms away: mixed", "1ms/zipf", plainGorge, rawFloor},
	{"1 ms away: mixed, background store", "1ms/zipf", backgroundGorge, rawFloor},
	{"Heap for each entry, L1 full", "memory/per-entry", fullGorge, otterFloor},
}

// summary returns the opening table. The row of a case that has not run is taken from the old page.
func (r *report) summary(oldPage string) string {
	header := []string{"", plainGorge.name}
	for _, peer := range peers {
		header = append(header, peer.name)
	}
	summary := newTable("", append(header, "Floor")...)
	_, oldSummary, _ := strings.Cut(oldPage, beginMarker("summary"))
	oldSummary, _, _ = strings.Cut(oldSummary, endMarker("summary"))
	for _, row := range summaryRows {
		if t := r.table(row.from); t != nil {
			summary.add(row.cells(t)...)
		} else if old := findRow(oldSummary, row.label); len(old) == len(summary.rows[0]) {
			summary.add(old...)
		}
	}
	return summary.grid()
}

func (row summaryRow) cells(t *table) []string {
	cells := []string{row.label}
	for _, n := range slices.Concat([]entrant{row.gorge}, peers, []entrant{row.floor}) {
		cells = append(cells, t.headlines[n.name])
	}
	return cells
}

// findRow returns the cells of the row of a Markdown table that starts with label, or nil.
func findRow(markdown, label string) []string {
	for line := range strings.Lines(markdown) {
		cells := strings.Split(strings.Trim(line, "|\n"), "|")
		for i := range cells {
			cells[i] = strings.TrimSpace(cells[i])
		}
		if cells[0] == label {
			return cells
		}
	}
	return nil
}
