package gorgesql

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"errors"
	"maps"
	"math"
	"slices"
	"strconv"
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
	case unclaimedRows:
		return r.isIn(dueRows) && r.isIn(unappliedRows)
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
	// writers has the IDs of the rows that are not committed yet.
	writers map[int64]bool
	// keptUpTo is the last of many rows that were removed, and that an open snapshot keeps.
	keptUpTo int64
	// hidesCounter is for a relay that may not read the sequence.
	hidesCounter bool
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
	d.writers[stored.id] = true
	return stored, func() {
		d.mu.Lock()
		defer d.mu.Unlock()
		d.rows[stored.id] = stored
		delete(d.writers, stored.id)
	}
}

func (d *memoryDatabase) newClaim() int64 {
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

func (t memoryTable) locate(context.Context) {}
func (t memoryTable) insertNothing() string  { return "insert nothing" }
func (t memoryTable) keepsRemovedRows() bool { return true }

func (t memoryTable) beginClaimed(r newRow, claim int64) (stored *storedRow, commit func()) {
	stored, commit = t.begin(r)
	if claim != 0 {
		stored.claim = claim
		stored.dueMillis = time.Now().Add(claimTime).UnixMilli()
	}
	return stored, commit
}

func (t memoryTable) insertStatement(r newRow, claim int64) (string, []any) {
	_, commit := t.beginClaimed(r, claim)
	return "insert", []any{commit}
}

func (t memoryTable) insertClaimed(ctx context.Context, tx *sql.Tx, r newRow) (claimedRow, error) {
	if err := t.before(ctx, "insertClaimed"); err != nil {
		return claimedRow{}, err
	}
	stored, commit := t.beginClaimed(r, t.newClaim())
	_, err := tx.ExecContext(ctx, "insert", commit)
	return claimedRow{id: stored.id, claim: stored.claim}, err
}

func (t memoryTable) page(ctx context.Context, state rowState, after, upTo int64) (page, error) {
	rows, err := t.between(ctx, "page", state, after, upTo)
	return pageOf(rows), errors.Join(err, t.passRemovedRows(ctx, after))
}

func (t memoryTable) newestPage(ctx context.Context, after int64) (page, error) {
	rows, err := t.between(ctx, "newestPage", dueRows, after, math.MaxInt64)
	slices.Reverse(rows)
	return pageOf(rows), err
}

func (t memoryTable) oldestID(ctx context.Context, after int64) (int64, error) {
	rows, err := t.between(ctx, "oldestID", anyRow, after, math.MaxInt64)
	if err != nil || len(rows) == 0 {
		return 0, errors.Join(err, t.passRemovedRows(ctx, after))
	}
	return rows[0].id, t.passRemovedRows(ctx, after)
}

// passRemovedRows takes the step "slow scan" if a scan that begins at after has many removed rows to pass.
func (t memoryTable) passRemovedRows(ctx context.Context, after int64) error {
	t.mu.Lock()
	isSlow := after < t.keptUpTo
	t.mu.Unlock()
	if !isSlow {
		return nil
	}
	time.Sleep(200 * time.Millisecond)
	return t.before(ctx, "slow scan")
}

func (t memoryTable) between(ctx context.Context, method string, state rowState, after, upTo int64) (rows []row, err error) {
	err = t.scan(ctx, method, func(r *storedRow) {
		if r.isIn(state) && after < r.id && r.id <= upTo {
			rows = append(rows, r.row)
		}
	})
	return rows, err
}

func pageOf(rows []row) (p page) {
	for _, r := range rows[:min(len(rows), maxPageRows)] {
		p.add(r.id, r.nameBytes)
	}
	return p
}

func (t memoryTable) horizon(ctx context.Context) (h horizon, err error) {
	if err := t.before(ctx, "horizon"); err != nil {
		return h, err
	}
	t.mu.Lock()
	for id := range t.writers {
		h.writers = append(h.writers, strconv.FormatInt(id, 10))
	}
	t.mu.Unlock()
	err = t.before(ctx, "counter")
	t.mu.Lock()
	defer t.mu.Unlock()
	if !t.hidesCounter {
		h.counter = t.lastID
	}
	return h, err
}

func (t memoryTable) findClaim(ctx context.Context, claim int64) (id int64, err error) {
	err = t.scan(ctx, "findClaim", func(r *storedRow) {
		if r.claim == claim {
			id = r.id
		}
	})
	return id, err
}

func (t memoryTable) read(ctx context.Context, s selection) (rows []row, err error) {
	err = t.visit(ctx, "read", s, func(r *storedRow) { rows = append(rows, r.row) })
	return rows, err
}

func (t memoryTable) newestID(ctx context.Context) (id int64, err error) {
	err = t.scan(ctx, "newestID", func(r *storedRow) { id = r.id })
	return id, err
}

func (t memoryTable) list(ctx context.Context, visit func(rowKey)) error {
	return t.scan(ctx, "list", func(r *storedRow) { visit(r.key()) })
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
	claim := t.newClaim()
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
