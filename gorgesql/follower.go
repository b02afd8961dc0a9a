package gorgesql

import (
	"context"
	"log/slog"
	"maps"
	"slices"
	"time"
)

// A follower applies rows on a node without Redis. Other nodes may need them, so it never
// changes the table, and has to remember which it has seen. Only one call runs at a time.
type follower struct {
	table     table
	apply     applyFunc
	log       *slog.Logger
	lagMillis int64

	// seen has the rows that were applied, each with the number of the last listing that had it.
	seen    map[rowKey]uint64
	listing uint64
	repeats []repeat
}

// A repeat is the second application of some rows, after their replica lag. It keeps them, since a relay may remove them first.
type repeat struct {
	rows []row
	due  time.Time
}

// catchUp applies the repeats that are due, and the rows that are new. With none, it makes one query.
func (f *follower) catchUp(ctx context.Context) error {
	if err := f.runDueRepeats(ctx); err != nil {
		return err
	}
	first, last, err := f.findUnseen(ctx)
	if err != nil || last == 0 {
		return err
	}
	return readPages(ctx, f.table, anyRow, first-1, last, func(rows []row) error {
		rows = slices.DeleteFunc(rows, func(r row) bool { return f.seen[r.key()] != 0 })
		writes, _ := merge(rows, f.log)
		if err := f.applyWrites(ctx, writes); err != nil {
			return err
		}
		for _, r := range rows {
			f.seen[r.key()] = f.listing
		}
		f.repeatLater(writes)
		return nil
	})
}

// findUnseen returns the least and the greatest ID of the rows that are new, and forgets the rows that are gone.
// It goes through them all, since row 8 may commit and be applied before row 7 commits.
func (f *follower) findUnseen(ctx context.Context) (first, last int64, err error) {
	f.listing++
	listed := 0
	err = f.table.list(ctx, func(key rowKey) {
		if f.seen[key] != 0 {
			f.seen[key] = f.listing
			listed++
			return
		}
		if first == 0 {
			first = key.id
		}
		last = key.id
	})
	if err == nil && listed < len(f.seen) {
		maps.DeleteFunc(f.seen, func(_ rowKey, listing uint64) bool { return listing != f.listing })
	}
	return first, last, err
}

func (f *follower) applyWrites(ctx context.Context, writes []*write) error {
	for _, w := range writes {
		if err := f.apply(ctx, w.targets.changes()...); err != nil {
			return err
		}
	}
	return nil
}

// repeatLater keeps the repeats in the order in which they fall due.
func (f *follower) repeatLater(writes []*write) {
	for _, w := range writes {
		for lag, rows := range byLag(w.rows, f.lagMillis) {
			if lag == 0 {
				continue
			}
			due := time.Now().Add(time.Duration(lag) * time.Millisecond)
			place, _ := slices.BinarySearchFunc(f.repeats, due, func(r repeat, due time.Time) int { return r.due.Compare(due) })
			f.repeats = slices.Insert(f.repeats, place, repeat{rows: rows, due: due})
		}
	}
}

func (f *follower) runDueRepeats(ctx context.Context) error {
	for len(f.repeats) > 0 && !time.Now().Before(f.repeats[0].due) {
		writes, _ := merge(f.repeats[0].rows, f.log)
		if err := f.applyWrites(ctx, writes); err != nil {
			return err
		}
		f.repeats[0] = repeat{}
		f.repeats = f.repeats[1:]
	}
	return nil
}
