package gorgesql

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"errors"
	"maps"
	"slices"
	"sync"
	"time"
)

// A storedRow has all the columns of a row but its namespace.
type storedRow struct {
	row
	claim, dueMillis int64
	malformed        bool
}

func (r *storedRow) isIn(state rowState) bool {
	switch state {
	case dueRows:
		return r.dueMillis <= time.Now().UnixMilli()
	case unappliedRows:
		return !r.applied
	default:
		return true
	}
}

func (r *storedRow) matches(s selection) bool {
	within := func(value int64, values []int64) bool {
		return len(values) == 0 || slices.Min(values) <= value && value <= slices.Max(values)
	}
	return !r.malformed && r.isIn(s.state) && within(r.createdMillis, s.createdMillis) && within(r.claim, s.claims)
}

// A memoryDatabase holds the committed rows of one namespace. Its clock is the test's.
type memoryDatabase struct {
	mu        sync.Mutex
	rows      map[int64]*storedRow
	lastID    int64
	lastClaim int64
}

// begin gives a row its ID. Nobody sees the row until commit is called.
func (d *memoryDatabase) begin(r newRow) (stored *storedRow, commit func()) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.lastID++
	stored = &storedRow{row: row{
		id:            d.lastID,
		kind:          r.kind,
		name:          r.name,
		nameBytes:     int64(len(r.name)),
		createdMillis: time.Now().UnixMilli(),
		lagMillis:     r.lagMillis,
	}}
	return stored, func() {
		d.mu.Lock()
		defer d.mu.Unlock()
		d.rows[stored.id] = stored
	}
}

func (d *memoryDatabase) nextClaim() int64 {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.lastClaim++
	return d.lastClaim
}

// each visits the rows in the order of their IDs.
func (d *memoryDatabase) each(visit func(*storedRow)) {
	d.mu.Lock()
	defer d.mu.Unlock()
	for _, id := range slices.Sorted(maps.Keys(d.rows)) {
		visit(d.rows[id])
	}
}

// A memoryTable is one replica's way to a memoryDatabase. The SQL that it stands for is tested in integration/outbox.
type memoryTable struct {
	*memoryDatabase
	// before is called with the name of each method that reaches the database, and may delay it or make it fail.
	before func(ctx context.Context, method string) error
}

func (t memoryTable) scan(ctx context.Context, method string, visit func(*storedRow)) error {
	if err := t.before(ctx, method); err != nil {
		return err
	}
	t.each(func(r *storedRow) {
		if !r.malformed {
			visit(r)
		}
	})
	return nil
}

func (t memoryTable) visit(ctx context.Context, method string, s selection, visit func(*storedRow)) error {
	return t.scan(ctx, method, func(r *storedRow) {
		if slices.Contains(s.ids, r.id) && r.matches(s) {
			visit(r)
		}
	})
}

func (t memoryTable) insertStatement(r newRow) (string, []any) {
	_, commit := t.begin(r)
	return "insert", []any{commit}
}

func (t memoryTable) insertClaimed(ctx context.Context, tx *sql.Tx, r newRow) (claimedRow, error) {
	if err := t.before(ctx, "insertClaimed"); err != nil {
		return claimedRow{}, err
	}
	stored, commit := t.begin(r)
	stored.claim = t.nextClaim()
	stored.dueMillis = time.Now().Add(claimTime).UnixMilli()
	_, err := tx.ExecContext(ctx, "insert", commit)
	return claimedRow{id: stored.id, claim: stored.claim}, err
}

func (t memoryTable) page(ctx context.Context, state rowState, after, upTo int64) (p page, err error) {
	listed := 0
	err = t.scan(ctx, "page", func(r *storedRow) {
		if r.isIn(state) && after < r.id && r.id <= upTo && listed < maxPageRows {
			listed++
			p.add(r.id, r.nameBytes)
		}
	})
	return p, err
}

func (t memoryTable) read(ctx context.Context, s selection) (rows []row, err error) {
	err = t.visit(ctx, "read", s, func(r *storedRow) { rows = append(rows, r.row) })
	return rows, err
}

func (t memoryTable) newestID(ctx context.Context) (id int64, err error) {
	err = t.scan(ctx, "newestID", func(r *storedRow) { id = r.id })
	return id, err
}

func (t memoryTable) checksum(ctx context.Context, upTo int64) (sum checksum, newestID int64, err error) {
	sum.upTo = upTo
	err = t.scan(ctx, "checksum", func(r *storedRow) {
		newestID = r.id
		if r.id <= upTo {
			sum.rows++
			sum.idSum += r.id
		}
	})
	return sum, newestID, err
}

func (t memoryTable) backlog(context.Context) (Backlog, error) { return t.count(), nil }

// count leaves OldestAge at 0.
func (d *memoryDatabase) count() (b Backlog) {
	d.each(func(r *storedRow) {
		switch {
		case r.malformed:
			b.Malformed++
		case r.applied:
			b.Repeats++
		default:
			b.Rows++
		}
	})
	return b
}

func (t memoryTable) claim(ctx context.Context, s selection) (int64, error) {
	claim := t.nextClaim()
	return claim, t.visit(ctx, "claim", s, func(r *storedRow) {
		r.claim = claim
		r.dueMillis = time.Now().Add(claimTime).UnixMilli()
	})
}

func (t memoryTable) release(ctx context.Context, s selection) error {
	return t.visit(ctx, "release", s, func(r *storedRow) { r.claim, r.dueMillis = 0, 0 })
}

func (t memoryTable) markApplied(ctx context.Context, s selection, lagMillis int64) error {
	return t.visit(ctx, "markApplied", s, func(r *storedRow) {
		r.applied = true
		r.claim = 0
		r.dueMillis = time.Now().UnixMilli() + lagMillis
	})
}

func (t memoryTable) markMalformed(ctx context.Context, s selection) error {
	return t.visit(ctx, "markMalformed", s, func(r *storedRow) {
		r.malformed = true
		r.claim, r.dueMillis = 0, 0
	})
}

func (t memoryTable) remove(ctx context.Context, s selection) error {
	return t.visit(ctx, "remove", s, func(r *storedRow) { delete(t.rows, r.id) })
}

// A memoryDriver gives InTx its transactions. A statement's one argument is a func(), which runs at the commit.
type memoryDriver struct {
	// before is that of memoryTable. It is called with "begin", "commit", and "commit reply" once the commit has happened.
	before func(ctx context.Context, method string) error
}

func (d memoryDriver) Connect(context.Context) (driver.Conn, error) { return d.Open("") }
func (d memoryDriver) Driver() driver.Driver                        { return d }
func (d memoryDriver) Open(string) (driver.Conn, error)             { return &memoryConn{memoryDriver: d}, nil }

type memoryConn struct {
	memoryDriver
	uncommitted []func()
}

func (c *memoryConn) Prepare(string) (driver.Stmt, error)      { return nil, errors.ErrUnsupported }
func (c *memoryConn) CheckNamedValue(*driver.NamedValue) error { return nil }
func (c *memoryConn) Close() error                             { return nil }

func (c *memoryConn) Begin() (driver.Tx, error) {
	c.uncommitted = nil
	return c, c.before(context.Background(), "begin")
}

func (c *memoryConn) ExecContext(_ context.Context, _ string, args []driver.NamedValue) (driver.Result, error) {
	c.uncommitted = append(c.uncommitted, args[0].Value.(func()))
	return driver.RowsAffected(1), nil
}

func (c *memoryConn) Rollback() error { return c.before(context.Background(), "rollback") }

func (c *memoryConn) Commit() error {
	if err := c.before(context.Background(), "commit"); err != nil {
		return err
	}
	for _, commit := range c.uncommitted {
		commit()
	}
	return c.before(context.Background(), "commit reply")
}
