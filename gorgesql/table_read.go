package gorgesql

import (
	"context"
	"database/sql"
	"fmt"
	"slices"
	"time"
)

const (
	// maxPageRows stays under 1,000, where MariaDB turns a list of IDs into a join.
	maxPageRows = 900
	// maxPageBytes bounds the names of a page, which always has at least one row.
	maxPageBytes = 1 << 20
)

// A page is the IDs of some rows, in order, that together fit in memory.
type page struct {
	ids []int64
	// more says that further rows may follow.
	more bool
}

func (p page) lastID() int64 { return p.ids[len(p.ids)-1] }

// A row is what the relay reads of one.
type row struct {
	id            int64
	kind, name    string
	nameBytes     int64
	createdMillis int64
	lagMillis     int64
	applied       bool
}

func (r row) targets() ([]target, error) {
	if r.nameBytes > maxRowBytes {
		return nil, fmt.Errorf("gorge: the name has %d bytes", r.nameBytes)
	}
	return decodeRow(r.kind, r.name)
}

// due holds for rows that are neither claimed nor waiting for their repeat. A claim
// that ends too far ahead was made before the database's clock was set back, and is void.
func (t *table) due() condition {
	text := "due_ms <= " + t.dialect.now
	//guard:outbox-clock-set-back skip -> TestClaimFromBeforeTheClockWasSetBack/sqlite
	text += fmt.Sprintf(" OR applied = 0 AND due_ms > %s + %d", t.dialect.now, 2*claimTime.Milliseconds())
	return condition{text: "(" + text + ")"}
}

// page returns the first rows that meet c, of those with an ID above after and at most upTo.
func (t *table) page(ctx context.Context, c condition, after, upTo int64) (page, error) {
	query := fmt.Sprintf("SELECT id, coalesce(%s, 0) FROM %s WHERE %s AND id > ? AND id <= ? AND %s ORDER BY id LIMIT %d",
		t.dialect.nameSize, t.dialect.inOrder, inNamespace, c.text, maxPageRows)
	var p page
	var pageBytes int64
	err := t.query(ctx, query, slices.Concat([]any{t.namespace, after, upTo}, c.args), func(rows *sql.Rows) error {
		var id, nameBytes int64
		if err := rows.Scan(&id, &nameBytes); err != nil {
			return err
		}
		pageBytes += nameBytes
		if len(p.ids) > 0 && pageBytes > maxPageBytes {
			p.more = true
			return nil
		}
		p.ids = append(p.ids, id)
		p.more = len(p.ids) == maxPageRows
		return nil
	})
	if p.more {
		t.replan()
	}
	return p, err
}

// read leaves in the database the text that is too long to be right.
func (t *table) read(ctx context.Context, p pick) ([]row, error) {
	const columns = "id, coalesce(substr(kind, 1, 16), ''), CASE WHEN %[1]s <= %[2]d THEN name ELSE '' END, coalesce(%[1]s, 0), created_ms, lag_ms, applied"
	where, args := t.where(p)
	query := "SELECT " + fmt.Sprintf(columns, t.dialect.nameSize, maxRowBytes) + " FROM " + t.dialect.byID + where
	var found []row
	err := t.query(ctx, query, args, func(rows *sql.Rows) error {
		var r row
		var applied int64
		if err := rows.Scan(&r.id, &r.kind, &r.name, &r.nameBytes, &r.createdMillis, &r.lagMillis, &applied); err != nil {
			return err
		}
		r.applied = applied != 0
		found = append(found, r)
		return nil
	})
	return found, err
}

// walk gives visit the rows that meet c, with an ID above after and at most upTo, a page at a time.
func (t *table) walk(ctx context.Context, c condition, after, upTo int64, visit func(page, []row) error) error {
	for after < upTo {
		p, err := t.page(ctx, c, after, upTo)
		if err != nil || len(p.ids) == 0 {
			return err
		}
		rows, err := t.read(ctx, pickIDs(p.ids).and(c))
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

// newestID returns 0 if there is no row.
func (t *table) newestID(ctx context.Context) (id int64, err error) {
	query := "SELECT id FROM " + t.dialect.inOrder + " WHERE " + inNamespace + " ORDER BY id DESC LIMIT 1"
	err = t.query(ctx, query, []any{t.namespace}, func(rows *sql.Rows) error { return rows.Scan(&id) })
	return id, err
}

// tally sums up the rows with IDs up to upTo, and finds the newest of all.
func (t *table) tally(ctx context.Context, upTo int64) (old tally, newest int64, err error) {
	query := "SELECT count(CASE WHEN id <= ? THEN 1 END), coalesce(sum(CASE WHEN id <= ? THEN id END), 0), coalesce(max(id), 0)" +
		" FROM " + t.dialect.inOrder + " WHERE " + inNamespace
	old.newest = upTo
	err = t.query(ctx, query, []any{upTo, upTo, t.namespace}, func(rows *sql.Rows) error {
		return rows.Scan(&old.rows, &old.idSum, &newest)
	})
	return old, newest, err
}

func (t *table) backlog(ctx context.Context) (Backlog, error) {
	query := "SELECT malformed, applied, count(*), " + t.dialect.now + " - min(created_ms)" +
		" FROM " + t.dialect.inOrder + " WHERE namespace = ? GROUP BY malformed, applied"
	var b Backlog
	err := t.query(ctx, query, []any{t.namespace}, func(rows *sql.Rows) error {
		var malformed, applied, count, ageMillis int64
		if err := rows.Scan(&malformed, &applied, &count, &ageMillis); err != nil {
			return err
		}
		switch {
		case malformed != 0:
			b.Malformed += count
		case applied != 0:
			b.Repeats += count
		default:
			b.Rows = count
			b.OldestAge = time.Duration(max(ageMillis, 0)) * time.Millisecond
		}
		return nil
	})
	return b, err
}
