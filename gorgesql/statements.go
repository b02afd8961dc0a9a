package gorgesql

import (
	"context"
	"database/sql"
	"fmt"
	"math"
	"time"
)

// The words in braces in these statements are filled in by dialect.translate.

func (t *sqlTable) insertNothing() string {
	return t.text("INSERT INTO gorge_outbox (namespace) SELECT '' FROM (SELECT 1 AS one) AS nothing_to_record WHERE 1 = 0")
}

func (t *sqlTable) insertStatement(r newRow, claim int64) (query string, args []any) {
	args = []any{t.namespace, r.kind, r.name, r.lagMillis}
	if claim == 0 {
		return t.text("INSERT INTO gorge_outbox (namespace, kind, name, lag_ms) VALUES (?, ?, ?, ?)"), args
	}
	query = "INSERT INTO gorge_outbox (namespace, kind, name, lag_ms, claim, due_ms) VALUES (?, ?, ?, ?, ?, {now} + ?)"
	return t.text(query), append(args, claim, claimTime.Milliseconds())
}

func (t *sqlTable) insertClaimed(ctx context.Context, tx *sql.Tx, r newRow) (claimedRow, error) {
	inserted := claimedRow{claim: t.newClaim()}
	query, args := t.insertStatement(r, inserted.claim)
	if t.dialect.hasReturning {
		err := tx.QueryRowContext(ctx, query+" RETURNING id", args...).Scan(&inserted.id)
		return inserted, err
	}
	result, err := tx.ExecContext(ctx, query, args...)
	if err == nil {
		inserted.id, err = result.LastInsertId()
	}
	return inserted, err
}

func (s rowState) condition() string {
	switch s {
	case dueRows:
		// A claim that ends too far ahead was made before the database's clock was set back, and does not count.
		//guard:outbox-clock-set-back replace with "due_ms <= {now}" -> TestClaimFromBeforeTheClockWasSetBack/sqlite
		return fmt.Sprintf("(due_ms <= {now} OR applied = 0 AND due_ms > {now} + %d)", 2*claimTime.Milliseconds())
	case unclaimedRows:
		return unappliedRows.condition() + " AND " + dueRows.condition()
	case unappliedRows:
		return "applied = 0"
	default:
		return "1 = 1"
	}
}

func (t *sqlTable) page(ctx context.Context, state rowState, after, upTo int64) (page, error) {
	return t.pageInOrder(ctx, state, after, upTo, "ASC")
}

func (t *sqlTable) newestPage(ctx context.Context, after int64) (page, error) {
	return t.pageInOrder(ctx, dueRows, after, math.MaxInt64, "DESC")
}

func (t *sqlTable) pageInOrder(ctx context.Context, state rowState, after, upTo int64, order string) (page, error) {
	query := fmt.Sprintf(`SELECT id, coalesce({nameBytes}, 0) * CASE WHEN kind = '%s' THEN %d ELSE 1 END FROM {tableInOrder}
		WHERE namespace = ? AND malformed = 0 AND id > ? AND id <= ? AND %s ORDER BY id %s LIMIT %d`,
		kindList, listWeight, state.condition(), order, maxPageRows)
	var p page
	var id, nameBytes int64
	err := t.query(ctx, query, []any{t.namespace, after, upTo}, []any{&id, &nameBytes}, func() { p.add(id, nameBytes) })
	return p, err
}

// read does not fetch a kind or a name that is too long to be valid.
func (t *sqlTable) read(ctx context.Context, s selection) ([]row, error) {
	query := fmt.Sprintf(`SELECT id, coalesce(substr(kind, 1, 16), ''), CASE WHEN {nameBytes} <= %d THEN name ELSE '' END,
		coalesce({nameBytes}, 0), created_ms, lag_ms, applied FROM {tableByID}`, maxRowBytes)
	where, args := t.where(s)
	var rows []row
	var r row
	var applied int64
	dest := []any{&r.id, &r.kind, &r.name, &r.nameBytes, &r.createdMillis, &r.lagMillis, &applied}
	err := t.query(ctx, query+where, args, dest, func() {
		r.applied = applied != 0
		rows = append(rows, r)
	})
	return rows, err
}

func (t *sqlTable) newestID(ctx context.Context) (id int64, err error) {
	const query = "SELECT id FROM {tableInOrder} WHERE namespace = ? AND malformed = 0 ORDER BY id DESC LIMIT 1"
	err = t.query(ctx, query, []any{t.namespace}, []any{&id}, nil)
	return id, err
}

// findClaim has no index to use, but a row that was just committed is among the newest.
func (t *sqlTable) findClaim(ctx context.Context, claim int64) (id int64, err error) {
	const query = "SELECT id FROM {tableInOrder} WHERE namespace = ? AND malformed = 0 AND claim = ? ORDER BY id DESC LIMIT 1"
	err = t.query(ctx, query, []any{t.namespace, claim}, []any{&id}, nil)
	return id, err
}

func (t *sqlTable) list(ctx context.Context, visit func(rowKey)) error {
	const query = "SELECT id, created_ms FROM {tableInOrder} WHERE namespace = ? AND malformed = 0 ORDER BY id"
	var key rowKey
	return t.query(ctx, query, []any{t.namespace}, []any{&key.id, &key.createdMillis}, func() { visit(key) })
}

func (t *sqlTable) backlog(ctx context.Context) (Backlog, error) {
	const query = "SELECT malformed, applied, count(*), {now} - min(created_ms) FROM {tableInOrder} WHERE namespace = ? GROUP BY malformed, applied"
	var b Backlog
	var malformed, applied, count, ageMillis int64
	err := t.query(ctx, query, []any{t.namespace}, []any{&malformed, &applied, &count, &ageMillis}, func() {
		switch {
		case malformed != 0:
			b.Malformed += count
		case applied != 0:
			b.Repeats += count
		default:
			b.Rows = count
			b.OldestAge = time.Duration(max(ageMillis, 0)) * time.Millisecond
		}
	})
	return b, err
}

func (t *sqlTable) claim(ctx context.Context, s selection) (int64, error) {
	ctx, cancel := context.WithTimeout(ctx, claimTime)
	defer cancel()
	claim := t.newClaim()
	return claim, t.exec(ctx, "update", s, "UPDATE {tableByID} SET claim = ?, due_ms = {now} + ?", claim, claimTime.Milliseconds())
}

func (t *sqlTable) release(ctx context.Context, s selection) error {
	return t.exec(ctx, "update", s, "UPDATE {tableByID} SET claim = 0, due_ms = 0")
}

func (t *sqlTable) markApplied(ctx context.Context, s selection, lagMillis int64) error {
	// One relay applies a row and stalls, and a second claims it. The first then marks it here. If the claim
	// stayed, the second would go on to read the row, take it for a repeat that is due, and remove it.
	//guard:outbox-repeat-ends-claim replace with "UPDATE {tableByID} SET applied = 1, due_ms = {now} + ?" -> TestLateMarkEndsAnotherRelaysClaim/sqlite
	query := "UPDATE {tableByID} SET applied = 1, claim = 0, due_ms = {now} + ?"
	return t.exec(ctx, "update", s, query, lagMillis)
}

func (t *sqlTable) markMalformed(ctx context.Context, s selection) error {
	return t.exec(ctx, "update", s, "UPDATE {tableByID} SET malformed = 1, claim = 0, due_ms = 0")
}

func (t *sqlTable) remove(ctx context.Context, s selection) error {
	return t.exec(ctx, "remove rows from", s, "{deleteByID}")
}
