package gorgesql

import (
	"context"
	"database/sql"
	"time"
)

const (
	// claimTime is how long a claim lasts. A claim marks a row as being worked on, so that relays skip it.
	claimTime = 2 * time.Second
	// maxPageRows stays under 1,000, where MariaDB turns a list of IDs into a join.
	maxPageRows = 900
	// maxPageBytes bounds the names of a page, which always has at least one row.
	maxPageBytes = 1 << 20
)

// A table is one namespace's part of gorge_outbox. Only backlog sees the rows that are marked as malformed.
//
// A row starts unapplied. Once Redis has acknowledged it, it is removed. Under WithReplicaLag
// it is marked as applied instead, and removed when Redis has acknowledged its repeat.
type table interface {
	// insertStatement returns the INSERT for a row that any relay may take.
	insertStatement(r newRow) (query string, args []any)
	insertClaimed(ctx context.Context, tx *sql.Tx, r newRow) (claimedRow, error)

	// page returns the first rows in state that have an ID above after, and at most upTo.
	page(ctx context.Context, state rowState, after, upTo int64) (page, error)
	read(ctx context.Context, s selection) ([]row, error)
	// newestID returns 0 if there is no row.
	newestID(ctx context.Context) (int64, error)
	// checksum covers the rows with IDs up to upTo. The same query finds the newest ID of all.
	checksum(ctx context.Context, upTo int64) (sum checksum, newestID int64, err error)
	backlog(ctx context.Context) (Backlog, error)

	// claim gives the rows a claim with a higher number than this table's earlier ones, and returns it.
	claim(ctx context.Context, s selection) (int64, error)
	// release ends the rows' claims early.
	release(ctx context.Context, s selection) error
	// markApplied ends the rows' claims, and makes them due again after the lag.
	markApplied(ctx context.Context, s selection, lagMillis int64) error
	markMalformed(ctx context.Context, s selection) error
	remove(ctx context.Context, s selection) error
}

// A newRow carries its writer's replica lag, so the lag holds even if the relay that takes the row has none.
type newRow struct {
	kind, name string
	lagMillis  int64
}

// A claimedRow is a row that InTx inserted, with the claim that it gave it.
type claimedRow struct{ id, claim int64 }

// A row is what a relay reads from the table. If nameBytes is over maxRowBytes, name is empty.
type row struct {
	id            int64
	kind, name    string
	nameBytes     int64
	createdMillis int64
	lagMillis     int64
	applied       bool
}

// A rowState limits a statement to some of the rows.
type rowState int

const (
	anyRow rowState = iota
	// dueRows are neither claimed nor waiting for their repeat.
	dueRows
	// unappliedRows have never been acknowledged by Redis.
	unappliedRows
)

// A selection names rows by ID. It leaves out those that no longer match its other fields when the statement runs.
type selection struct {
	ids   []int64
	state rowState
	// Unless its list is empty, a column must lie between the least and the greatest value in the list.
	createdMillis, claims []int64
}

// selectRead selects rows that were read earlier. Their IDs are not enough: a relay reads row 7, a TRUNCATE
// or a failover lets a new row get the ID 7, and the relay removes that one. The new row has a later created_ms.
func selectRead(rows []row) selection {
	var s selection
	for _, r := range rows {
		s.ids = append(s.ids, r.id)
		//guard:outbox-reused-id skip -> TestRepeatCommittedDuringTheWriteIsKept/same-id/sqlite
		s.createdMillis = append(s.createdMillis, r.createdMillis)
	}
	return s
}

// selectClaimed is selectRead for InTx's rows. A new row that has one of their IDs has no claim, or one outside their range.
func selectClaimed(rows []claimedRow) selection {
	var s selection
	for _, r := range rows {
		s.ids = append(s.ids, r.id)
		//guard:outbox-own-reused-id skip -> TestWriterSparesANewerRowWithItsID/sqlite
		s.claims = append(s.claims, r.claim)
	}
	return s
}

// A page is the IDs of some rows, in order, that together fit in memory.
type page struct {
	ids       []int64
	nameBytes int64
	// more says that further rows may follow.
	more bool
}

// add takes the next row, unless it or an earlier one did not fit.
func (p *page) add(id, nameBytes int64) {
	p.nameBytes += nameBytes
	if len(p.ids) > 0 && p.nameBytes > maxPageBytes {
		p.more = true
		return
	}
	p.ids = append(p.ids, id)
	p.more = len(p.ids) == maxPageRows
}

func (p *page) lastID() int64 { return p.ids[len(p.ids)-1] }

func (p *page) selection(state rowState) selection { return selection{ids: p.ids, state: state} }

// forEachPage gives visit the rows in state that have an ID above after, and at most upTo.
func forEachPage(ctx context.Context, t table, state rowState, after, upTo int64, visit func(page, []row) error) error {
	for after < upTo {
		p, err := t.page(ctx, state, after, upTo)
		if err != nil || len(p.ids) == 0 {
			return err
		}
		rows, err := t.read(ctx, p.selection(state))
		if err != nil {
			return err
		}
		if err := visit(p, rows); err != nil || !p.more {
			return err
		}
		after = p.lastID()
	}
	return nil
}
