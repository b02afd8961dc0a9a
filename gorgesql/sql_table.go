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
	"time"
)

// statementTimeout bounds each of the relay's statements, with its wait for a connection.
const statementTimeout = 10 * time.Second

// An sqlTable is the table in a database. This file sends its statements, which are in statements.go.
type sqlTable struct {
	db        *sql.DB
	dialect   dialect
	namespace string
	// lastClaim starts at a random number, so that replicas' claims differ.
	lastClaim atomic.Int64
	// planNumber is in the text of each statement, unless it is 0. See replan.
	planNumber atomic.Int64
}

func newSQLTable(db *sql.DB, d Dialect, namespace string) *sqlTable {
	t := &sqlTable{db: db, dialect: dialects[d], namespace: namespace}
	t.lastClaim.Store(rand.Int64N(1 << 62))
	return t
}

// replan is called during a backlog, and changes the text of the statements, at most once in ten seconds.
// A plan from when the table was empty scans all of it for every page, and a new text gets a new plan.
func (t *sqlTable) replan() {
	if t.dialect.keepsPlans {
		t.planNumber.Store(time.Now().Unix() / 10)
	}
}

// text returns query as it is sent.
func (t *sqlTable) text(query string) string {
	if number := t.planNumber.Load(); number != 0 {
		query += fmt.Sprintf(" /* plan %d */", number)
	}
	return t.dialect.translate(query)
}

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
	ctx, cancel := context.WithTimeout(ctx, statementTimeout)
	defer cancel()
	where, whereArgs := t.where(s)
	_, err := t.db.ExecContext(ctx, t.text(query+where), append(args, whereArgs...)...)
	return tableError(action, err)
}

// query scans each row of the result into dest, and then calls onRow, unless that is nil.
// It has given its connection back when it returns.
func (t *sqlTable) query(ctx context.Context, query string, args, dest []any, onRow func()) error {
	ctx, cancel := context.WithTimeout(ctx, statementTimeout)
	defer cancel()
	rows, err := t.db.QueryContext(ctx, t.text(query), args...)
	if err != nil {
		return tableError("read", err)
	}
	defer func() { _ = rows.Close() }()
	for rows.Next() {
		if err := rows.Scan(dest...); err != nil {
			return tableError("read", err)
		}
		if onRow != nil {
			onRow()
		}
	}
	return tableError("read", rows.Err())
}

// tableError wraps an error from the database, and leaves nil alone.
func tableError(action string, cause error) error {
	if cause == nil {
		return nil
	}
	return fmt.Errorf("gorge: %s the table gorge_outbox: %w", action, cause)
}
