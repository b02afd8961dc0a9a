package gorgesql

import (
	"context"
	"database/sql"
	"time"
)

const (
	// claimTime is how long a claim lasts. A claim marks a row as being worked on, so that relays skip it.
	claimTime = 2 * time.Second
	// briefTimeout bounds a statement that a caller waits for, and that only saves work.
	briefTimeout = 250 * time.Millisecond
	// maxPageRows stays under 1,000, where MariaDB turns a list of IDs into a join.
	maxPageRows = 900
	// maxPageBytes bounds the names of a page, which always has at least one row.
	maxPageBytes = 1 << 20
	// listWeight is how many times a list's bytes count towards that. A megabyte of short keys would keep Redis busy for much of a claim.
	listWeight = 4
)

// A table is one namespace's part of gorge_outbox. Only backlog sees the rows that are marked as malformed.
//
// A row starts unapplied. Once Redis has acknowledged it, it is removed. Under WithReplicaLag
// it is marked as applied instead, and removed when Redis has acknowledged its repeat.
type table interface {
	// locate lets the inserts name the table's schema. Call it before them, outside the transaction.
	locate(ctx context.Context)
	// newClaim returns a higher number than this table's earlier ones.
	newClaim() int64
	// insertStatement returns the INSERT for a row. If claim is 0, any relay may take the row at once.
	insertStatement(r newRow, claim int64) (query string, args []any)
	insertNothing() string
	insertClaimed(ctx context.Context, tx *sql.Tx, r newRow) (claimedRow, error)

	// page returns the first rows in state that have an ID above after, and at most upTo.
	page(ctx context.Context, state rowState, after, upTo int64) (page, error)
	// newestPage returns the last due rows that have an ID above after, the newest first.
	newestPage(ctx context.Context, after int64) (page, error)
	read(ctx context.Context, s selection) ([]row, error)
	// list visits every row, in the order of their IDs.
	list(ctx context.Context, visit func(rowKey)) error
	// newestID, oldestID and findClaim return 0 if there is no such row.
	newestID(ctx context.Context) (int64, error)
	oldestID(ctx context.Context, after int64) (int64, error)
	findClaim(ctx context.Context, claim int64) (int64, error)
	// keepsRemovedRows reports whether scans may have to pass rows that were removed. Only such a table has a horizon.
	keepsRemovedRows() bool
	horizon(ctx context.Context) (horizon, error)
	backlog(ctx context.Context) (Backlog, error)

	// claim gives the rows a new claim, and returns it.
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

// A claimedRow is a row that a writer inserted, with the claim that it gave it.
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

// A rowKey tells a row from a later one that has its ID. See selectRead.
type rowKey struct{ id, createdMillis int64 }

func (r row) key() rowKey { return rowKey{id: r.id, createdMillis: r.createdMillis} }

// byLag groups rows by the longer of their writer's replica lag and the caller's.
func byLag(rows []row, ownLagMillis int64) map[int64][]row {
	groups := make(map[int64][]row)
	for _, r := range rows {
		//guard:outbox-writers-lag drop arg 1 -> TestReplicaLagOutlivesItsWriter/Statement/sqlite
		lag := max(r.lagMillis, ownLagMillis)
		groups[lag] = append(groups[lag], r)
	}
	return groups
}

// A rowState limits a statement to some of the rows.
type rowState int

const (
	anyRow rowState = iota
	// dueRows are neither claimed nor waiting for their repeat.
	dueRows
	// unappliedRows have never been acknowledged by Redis.
	unappliedRows
	// unclaimedRows are both due and unapplied.
	unclaimedRows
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

// selectClaimed is selectRead for a writer's own rows. A new row that has one of their IDs has no claim, or one outside their range.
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

// walkPages gives visit the pages of rows in state that have an ID above after, and at most upTo.
func walkPages(ctx context.Context, t table, state rowState, after, upTo int64, visit func(page) error) error {
	for after < upTo {
		p, err := t.page(ctx, state, after, upTo)
		if err != nil || len(p.ids) == 0 {
			return err
		}
		if err := visit(p); err != nil || !p.more {
			return err
		}
		after = p.lastID()
	}
	return nil
}

// readPages is walkPages for a visit that wants the rows themselves.
func readPages(ctx context.Context, t table, state rowState, after, upTo int64, visit func([]row) error) error {
	return walkPages(ctx, t, state, after, upTo, func(p page) error {
		rows, err := t.read(ctx, p.selection(state))
		if err != nil {
			return err
		}
		return visit(rows)
	})
}
