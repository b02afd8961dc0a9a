package gorgesql

import (
	"context"
	"database/sql"
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
)

// An sqlTable is the table in a database. This file sends its statements, which are in statements.go.
type sqlTable struct {
	db        *sql.DB
	dialect   dialect
	namespace string
	// lastClaim starts at a random number, so that replicas' claims differ.
	lastClaim atomic.Int64
	// fullName is the table's name with its schema. It is nil until a statement has found the table, and on SQLite.
	fullName atomic.Pointer[string]
}

func newSQLTable(db *sql.DB, d Dialect, namespace string) *sqlTable {
	t := &sqlTable{db: db, dialect: dialects[d], namespace: namespace}
	t.lastClaim.Store(rand.Int64N(1 << 62))
	return t
}

func (t *sqlTable) newClaim() int64 { return t.lastClaim.Add(1) }

// where returns the WHERE clause for s.
func (t *sqlTable) where(s selection) (clause string, args []any) {
	conditions := []string{"namespace = ?", "malformed = 0", s.state.condition()}
	args = []any{t.namespace}
	between := func(column string, values []int64) {
		if len(values) > 0 {
			conditions = append(conditions, column+" BETWEEN ? AND ?")
			args = append(args, slices.Min(values), slices.Max(values))
		}
	}
	if t.dialect.hasArrays {
		// With an array the text never changes, so it takes one place in the driver's cache of statements. The
		// range keeps the scan short when the planner's statistics date from a time when the table was empty.
		conditions = append(conditions, "id = ANY (?::bigint[])")
		args = append(args, "{"+joinIDs(s.ids)+"}")
		between("id", s.ids)
	} else {
		conditions = append(conditions, "id IN ("+joinIDs(s.ids)+")")
	}
	between("created_ms", s.createdMillis)
	between("claim", s.claims)
	return " WHERE " + strings.Join(conditions, " AND "), args
}

func joinIDs(ids []int64) string {
	numbers := make([]string, len(ids))
	for i, id := range ids {
		numbers[i] = strconv.FormatInt(id, 10)
	}
	return strings.Join(numbers, ",")
}

// exec runs an UPDATE or a DELETE on the rows of s. The action is for the text of its error.
func (t *sqlTable) exec(ctx context.Context, action string, s selection, query string, args ...any) error {
	where, whereArgs := t.where(s)
	return tableError(action, t.transact(ctx, t.dialect.session.write, func(ctx context.Context, q querier) error {
		_, err := q.ExecContext(ctx, t.text(query+where), append(args, whereArgs...)...)
		return err
	}))
}

// query is scan in a transaction of its own.
func (t *sqlTable) query(ctx context.Context, query string, args, dest []any, onRow func()) error {
	return tableError("read", t.transact(ctx, t.dialect.session.read, func(ctx context.Context, q querier) error {
		return scan(ctx, q, t.text(query), args, dest, onRow)
	}))
}

// scan reads each row of the result into dest, and then calls onRow, unless that is nil.
func scan(ctx context.Context, q querier, query string, args, dest []any, onRow func()) error {
	rows, err := q.QueryContext(ctx, query, args...)
	if err != nil {
		return err
	}
	defer func() { _ = rows.Close() }()
	for rows.Next() {
		if err := rows.Scan(dest...); err != nil {
			return err
		}
		if onRow != nil {
			onRow()
		}
	}
	return rows.Err()
}

// tableError wraps an error from the database, and leaves nil alone.
func tableError(action string, cause error) error {
	if cause == nil {
		return nil
	}
	return fmt.Errorf("gorge: %s the table gorge_outbox: %w", action, cause)
}
