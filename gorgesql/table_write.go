package gorgesql

import (
	"context"
	"database/sql"
	"fmt"
)

const insertNothing = "INSERT INTO gorge_outbox (namespace) SELECT '' FROM (SELECT 1 AS one) AS nothing_to_record WHERE 1 = 0"

// An ownRow is a row that InTx wrote, with the claim that it gave it.
type ownRow struct{ id, claim int64 }

// insertion returns the statement for a row that any relay may take. The row carries its
// writer's replica lag, which so holds even if the relay that takes it was given none.
func (t *table) insertion(kind, name string, lagMillis int64) (query string, args []any) {
	query = "INSERT INTO gorge_outbox (namespace, kind, name, lag_ms) VALUES (?, ?, ?, ?)"
	return t.dialect.bind(query), []any{t.namespace, kind, name, lagMillis}
}

func (t *table) insertClaimed(ctx context.Context, tx *sql.Tx, kind, name string, lagMillis int64) (ownRow, error) {
	own := ownRow{claim: t.lastClaim.Add(1)}
	query := t.dialect.bind("INSERT INTO gorge_outbox (namespace, kind, name, lag_ms, claim, due_ms) VALUES (?, ?, ?, ?, ?, " + t.claimEnd() + ")")
	args := []any{t.namespace, kind, name, lagMillis, own.claim}
	if t.dialect.returning {
		err := tx.QueryRowContext(ctx, query+" RETURNING id", args...).Scan(&own.id)
		return own, failure("add a row to", err)
	}
	result, err := tx.ExecContext(ctx, query, args...)
	if err == nil {
		own.id, err = result.LastInsertId()
	}
	return own, failure("add a row to", err)
}

func (t *table) claimEnd() string {
	return fmt.Sprintf("%s + %d", t.dialect.now, claimTime.Milliseconds())
}

// claim takes the rows of p for claimTime, and returns a pick of those that it got.
func (t *table) claim(ctx context.Context, p pick) (pick, error) {
	ctx, cancel := context.WithTimeout(ctx, claimTime)
	defer cancel()
	claim := t.lastClaim.Add(1)
	err := t.update(ctx, p, "claim = ?, due_ms = "+t.claimEnd(), claim)
	return pickIDs(p.ids).and(condition{text: "claim = ?", args: []any{claim}}), err
}

// release ends a claim early.
func (t *table) release(ctx context.Context, claimed pick) error {
	return t.update(ctx, claimed, "claim = 0, due_ms = 0")
}

// finishFirst settles rows after their first acknowledgement. It leaves alone those that
// another relay has settled meanwhile, since they may now be waiting for their repeat.
func (t *table) finishFirst(ctx context.Context, p pick, lagMillis int64) error {
	//guard:outbox-repeat-kept skip -> TestSlowRelayDoesNotTakeARepeatForDone/sqlite
	p = p.and(unapplied)
	if lagMillis == 0 {
		return t.remove(ctx, p)
	}
	const endClaim = "claim = 0, "
	//guard:outbox-repeat-ends-claim drop operand 2 -> TestSlowRelayDoesNotRepeatEarly/read/sqlite
	changes := "applied = 1, " + endClaim + "due_ms = " + t.dialect.now + " + ?"
	return t.update(ctx, p, changes, lagMillis)
}

// setAside moves rows out of the part of the index that polls read.
func (t *table) setAside(ctx context.Context, p pick) error {
	return t.update(ctx, p, "malformed = 1, claim = 0, due_ms = 0")
}

func (t *table) remove(ctx context.Context, p pick) error {
	where, args := t.where(p)
	return t.exec(ctx, "remove rows from", t.dialect.deleteByID+where, args...)
}

func (t *table) update(ctx context.Context, p pick, assignments string, values ...any) error {
	where, args := t.where(p)
	return t.exec(ctx, "update", "UPDATE "+t.dialect.byID+" SET "+assignments+where, append(values, args...)...)
}
