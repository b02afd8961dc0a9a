package gorgesql

import (
	"context"
	"log/slog"
	"time"
)

// maxRepeats bounds a follower's repeats. Beyond it, the newest is widened to cover further rows, and runs later.
const maxRepeats = 1_000

// A follower applies rows on a node without Redis. Other nodes may need them, so it never
// changes the table, and has to remember which it has seen. Only one call runs at a time.
type follower struct {
	table table
	apply applyFunc
	log   *slog.Logger
	lag   time.Duration

	seen    checksum
	repeats []repeat
}

// A checksum shows whether the set of rows with IDs up to upTo has changed.
type checksum struct{ upTo, rows, idSum int64 }

// A repeat is the second application, under WithReplicaLag, of the rows in a range of IDs.
type repeat struct {
	after, upTo int64
	due         time.Time
}

// catchUp applies the rows that are new. With none, it makes one query.
func (f *follower) catchUp(ctx context.Context) error {
	current, newestID, err := f.table.checksum(ctx, f.seen.upTo)
	if err != nil {
		return err
	}
	if current != f.seen {
		// Row 8 commits and is applied, and then row 7 commits. The checksum cannot
		// say which row is new, or whether rows were only removed, so start again.
		//guard:outbox-follower-looks-back skip -> TestNodeWithoutRedisAppliesRowsToItsMemory/sqlite
		f.seen = checksum{}
	}
	err = forEachPage(ctx, f.table, anyRow, f.seen.upTo, newestID, func(p page, rows []row) error {
		if err := f.applyRows(ctx, rows); err != nil {
			return err
		}
		f.repeatLater(f.seen.upTo, p.lastID())
		f.seen.upTo = p.lastID()
		for _, r := range rows {
			f.seen.rows++
			f.seen.idSum += r.id
		}
		return nil
	})
	if err != nil {
		return err
	}
	return f.runDueRepeats(ctx)
}

func (f *follower) applyRows(ctx context.Context, rows []row) error {
	writes, _ := merge(rows, f.log)
	for _, w := range writes {
		if err := f.apply(ctx, w.targets.changes()...); err != nil {
			return err
		}
	}
	return nil
}

func (f *follower) repeatLater(after, upTo int64) {
	if f.lag == 0 {
		return
	}
	next := repeat{after: after, upTo: upTo, due: time.Now().Add(f.lag)}
	if len(f.repeats) < maxRepeats {
		f.repeats = append(f.repeats, next)
		return
	}
	last := &f.repeats[maxRepeats-1]
	*last = repeat{after: min(last.after, after), upTo: max(last.upTo, upTo), due: next.due}
}

func (f *follower) runDueRepeats(ctx context.Context) error {
	for len(f.repeats) > 0 && time.Now().After(f.repeats[0].due) {
		first := f.repeats[0]
		err := forEachPage(ctx, f.table, anyRow, first.after, first.upTo, func(_ page, rows []row) error {
			return f.applyRows(ctx, rows)
		})
		if err != nil {
			return err
		}
		f.repeats = f.repeats[1:]
	}
	return nil
}
