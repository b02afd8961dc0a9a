package gorgesql

import (
	"log/slog"
	"slices"
	"strings"
	"testing"
)

func rowsOf(kind string, names ...string) (rows []row) {
	for _, name := range names {
		rows = append(rows, row{kind: kind, name: name})
	}
	return rows
}

func TestMerge(t *testing.T) {
	type size struct{ rows, targets int }
	sixteen := rowsOf(kindPrefix, numbered("p", 16)...)
	for name, c := range map[string]struct {
		rows []row
		want []size
	}{
		"no rows":                        {nil, nil},
		"duplicates":                     {slices.Concat(rowsOf(kindKey, "a", "a"), rowsOf(kindTag, "a"), rowsOf(kindList, "key=a tag=a")), []size{{4, 2}}},
		"keys before prefixes":           {slices.Concat(sixteen, rowsOf(kindKey, "a")), []size{{1, 1}, {16, 16}}},
		"a seventeenth prefix":           {slices.Concat(sixteen, rowsOf(kindPrefix, "q")), []size{{16, 16}, {1, 1}}},
		"a known prefix in a full write": {slices.Concat(sixteen, rowsOf(kindList, "prefix=p3. key=a")), []size{{17, 17}}},
		"a row is never split":           {rowsOf(kindList, "key=a prefix="+strings.Join(numbered("p", 20), " prefix=")), []size{{1, 21}}},
	} {
		t.Run(name, func(t *testing.T) {
			writes, malformed := merge(c.rows, slog.New(slog.DiscardHandler))
			var got []size
			for _, w := range writes {
				got = append(got, size{len(w.rows), len(w.targets.list)})
			}
			equal(t, "the writes", got, c.want)
			equal(t, "malformed rows", len(malformed), 0)
		})
	}
}

func TestMergeLogsTheFirstMalformedRow(t *testing.T) {
	rows := []row{{id: 1, kind: "key", name: "a"}, {id: 2, kind: "list", name: "key=b bogus=c"}, {id: 3, kind: "key"}}
	var log lines
	writes, malformed := merge(rows, slog.New(slog.NewTextHandler(&log, nil)))
	equal(t, "the targets", writes[0].targets.list, []target{{"key", "a"}})
	equal(t, "malformed rows", malformed, rows[1:])
	equal(t, "reports", log.containing(`rows=2 first_id=2 cause="gorge: the kind is not`), 1)
}
