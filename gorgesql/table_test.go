package gorgesql

import (
	"slices"
	"testing"
)

func TestPageLimits(t *testing.T) {
	for name, c := range map[string]struct {
		nameBytes []int64
		rows      int
		more      bool
	}{
		"exactly the bytes":                {[]int64{maxPageBytes - 1, 1}, 2, false},
		"one large row":                    {[]int64{maxPageBytes + 1}, 1, false},
		"no row after one that is skipped": {[]int64{1, maxPageBytes, 1}, 1, true},
		"nearly all the rows":              {slices.Repeat([]int64{1}, maxPageRows-1), maxPageRows - 1, false},
		"all the rows":                     {slices.Repeat([]int64{1}, maxPageRows), maxPageRows, true},
	} {
		t.Run(name, func(t *testing.T) {
			var p page
			for i, nameBytes := range c.nameBytes {
				p.add(int64(i+1), nameBytes)
			}
			equal(t, "the last ID", p.lastID(), int64(c.rows))
			equal(t, "more", p.more, c.more)
		})
	}
}

func TestWhereClauseOfASelection(t *testing.T) {
	s := selection{ids: []int64{7, 3}, state: unappliedRows, createdMillis: []int64{20, 10}, claims: []int64{5}}
	for d, want := range map[Dialect]struct {
		clause string
		args   []any
	}{
		SQLite: {
			" WHERE namespace = ? AND malformed = 0 AND applied = 0 AND id IN (7,3) AND created_ms BETWEEN ? AND ? AND claim BETWEEN ? AND ?",
			[]any{"shop", int64(10), int64(20), int64(5), int64(5)},
		},
		Postgres: {
			" WHERE namespace = $1 AND malformed = 0 AND applied = 0 AND id = ANY ($2::bigint[]) AND id BETWEEN $3 AND $4" +
				" AND created_ms BETWEEN $5 AND $6 AND claim BETWEEN $7 AND $8",
			[]any{"shop", "{7,3}", int64(3), int64(7), int64(10), int64(20), int64(5), int64(5)},
		},
	} {
		table := newSQLTable(nil, d, "shop")
		clause, args := table.where(s)
		equal(t, "the clause", table.text(clause), want.clause)
		equal(t, "the arguments", args, want.args)
	}
}
