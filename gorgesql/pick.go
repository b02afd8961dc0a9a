package gorgesql

import (
	"slices"
	"strconv"
	"strings"
)

// A condition is part of a WHERE clause. Its text is always this package's own.
type condition struct {
	text string
	args []any
}

var (
	everyRow  = condition{text: "1 = 1"}
	unapplied = condition{text: "applied = 0"}
)

func between(column string, values []int64) condition {
	return condition{text: column + " BETWEEN ? AND ?", args: []any{slices.Min(values), slices.Max(values)}}
}

// A pick names some rows of the namespace by ID, as far as they still meet its conditions.
type pick struct {
	ids        []int64
	conditions []condition
}

func pickIDs(ids []int64) pick { return pick{ids: ids} }

func (p pick) and(c condition) pick {
	p.conditions = append(slices.Clip(p.conditions), c)
	return p
}

// pickRead names rows that were read earlier. A database can give an ID out again, after a TRUNCATE
// or a failover, but the new row is then younger than any that was read.
func pickRead(rows []row) pick {
	var ids, created []int64
	for _, one := range rows {
		ids = append(ids, one.id)
		created = append(created, one.createdMillis)
	}
	//guard:outbox-reused-id only receiver -> TestRepeatCommittedDuringTheWriteIsKept/same-id/sqlite
	return pickIDs(ids).and(between("created_ms", created))
}

// pickOwn names rows of InTx that still have its claim. A newer row with the same ID has a higher one.
func pickOwn(rows []ownRow) pick {
	var ids, claims []int64
	for _, one := range rows {
		ids = append(ids, one.id)
		claims = append(claims, one.claim)
	}
	//guard:outbox-own-reused-id only receiver -> TestWriterSparesANewerRowWithItsID/sqlite
	return pickIDs(ids).and(between("claim", claims))
}

// where returns the WHERE clause for p.
func (t *table) where(p pick) (clause string, args []any) {
	clause = " WHERE " + inNamespace
	args = []any{t.namespace}
	for _, c := range append(t.withIDs(p.ids), p.conditions...) {
		clause += " AND " + c.text
		args = append(args, c.args...)
	}
	return clause, args
}

func (t *table) withIDs(ids []int64) []condition {
	numbers := make([]string, len(ids))
	for i, id := range ids {
		numbers[i] = strconv.FormatInt(id, 10)
	}
	list := strings.Join(numbers, ",")
	if !t.dialect.arrays {
		return []condition{{text: "id IN (" + list + ")"}}
	}
	// With an array the text never changes, so it takes one place in the driver's cache of statements. The
	// range keeps the scan short when the planner's statistics date from a time when the table was empty.
	return []condition{{text: "id = ANY (?::bigint[])", args: []any{"{" + list + "}"}}, between("id", ids)}
}
