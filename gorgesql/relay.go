package gorgesql

import (
	"context"
	"fmt"
	"log/slog"
	"math"
	"sync/atomic"
	"time"

	"github.com/gorgecache/gorge/internal/tasks"
	"github.com/gorgecache/gorge/invalidation"
)

// An applyFunc makes one write. What Redis does not acknowledge is not queued: the table keeps it.
type applyFunc func(context.Context, ...invalidation.Change) error

// A relay takes rows from the table to Redis, a page at a time.
//
// Applying a row twice is harmless, so relays need no lock and no leader. A relay claims a page
// only to spare the others the same work, and a claim runs out by itself. Each statement is a
// transaction of its own, so the relay holds no lock or connection while it waits for Redis.
type relay struct {
	table     table
	apply     applyFunc
	log       *slog.Logger
	lagMillis int64

	// failed is set from a failed page until one succeeds. Meanwhile the relay claims
	// nothing, or it could keep rows from a replica that can reach Redis.
	failed atomic.Bool

	// The rest belongs to poll.

	cursor cursor
	// resumeAfter is the end of a page that failed. The next poll starts there, so that
	// a page which keeps failing, as for one dead master of a Cluster, blocks no other.
	resumeAfter int64
}

func newRelay(t table, apply applyFunc, log *slog.Logger, lagMillis int64) *relay {
	return &relay{table: t, apply: apply, log: log, lagMillis: lagMillis, cursor: cursor{table: t, writers: map[string]int64{}}}
}

// poll applies the rows that are due. It always comes back to the oldest:
// row 8 may commit and be applied while row 7's transaction is still open.
func (r *relay) poll(ctx context.Context) error {
	if err := r.resume(ctx); err != nil {
		return err
	}
	for {
		//guard:outbox-looks-back replace with func() (page, error) { p, err := r.table.page(ctx, dueRows, r.cursor.taken, math.MaxInt64); if len(p.ids) > 0 { r.cursor.taken = p.lastID() }; return p, err }() -> TestRowWithALowerIDThatComesLater/sqlite
		p, err := r.cursor.firstPage(ctx)
		if err != nil {
			return err
		}
		if more, err := r.drain(ctx, p); err != nil || !more {
			return err
		}
	}
}

func (r *relay) resume(ctx context.Context) error {
	if r.resumeAfter == 0 {
		return nil
	}
	p, err := r.table.page(ctx, dueRows, r.resumeAfter, math.MaxInt64)
	r.resumeAfter = 0
	if err != nil {
		return err
	}
	_, err = r.drain(ctx, p)
	return err
}

// drain applies p and the due rows after it, up to the first page that fails. However long the backlog, it
// returns after the time of a claim, so that the poll looks back for late commits and for claims that have run out.
func (r *relay) drain(ctx context.Context, p page) (more bool, err error) {
	began := time.Now()
	var backlogEnd int64
	for len(p.ids) > 0 {
		if err := r.claimAndApply(ctx, p, dueRows); err != nil {
			if p.more {
				//guard:outbox-passes-failed-page skip -> TestPageThatKeepsFailingBlocksNoOther
				r.resumeAfter = p.lastID()
			}
			return false, err
		}
		if !p.more {
			return false, nil
		}
		backlogEnd = r.applyNewest(ctx, max(backlogEnd, p.lastID()))
		if time.Since(began) > claimTime {
			return true, nil
		}
		if p, err = r.table.page(ctx, dueRows, p.lastID(), math.MaxInt64); err != nil {
			return false, err
		}
	}
	return false, nil
}

// applyNewest applies the newest page of rows above after, so that an edit does not wait for the
// backlog before it. It returns where to look next time. Rows that fail here are left to drain.
func (r *relay) applyNewest(ctx context.Context, after int64) (next int64) {
	p, err := r.table.newestPage(ctx, after)
	if err == nil && len(p.ids) > 0 {
		err = r.claimAndApply(ctx, p, dueRows)
	}
	switch {
	case err != nil:
		return math.MaxInt64
	case p.more:
		return p.lastID() // the rest is backlog
	default:
		return after // a row may yet commit among those of this page
	}
}

// claimAndApply applies those of p's rows that are still in state, and that no other relay claims first.
func (r *relay) claimAndApply(ctx context.Context, p page, state rowState) error {
	// Since the page was listed, another relay may have applied a row and marked it to wait for
	// its repeat. Claiming that row would run the repeat now, so the rows must still be due.
	//guard:outbox-repeat-not-claimed zero arg 1 -> TestSlowRelayDoesNotRepeatEarly/claim/sqlite
	mine := p.selection(state)
	claimed := false
	//guard:outbox-failed-claims-nothing true -> TestRowStaysUntilRedisAcknowledges
	if !r.failed.Load() {
		// If the database takes no writes just now, the rows can still be applied.
		if claim, err := r.table.claim(ctx, mine); err == nil {
			mine = selection{ids: p.ids, claims: []int64{claim}}
			claimed = true
		}
	}
	rows, err := r.table.read(ctx, mine)
	if err == nil && len(rows) == 0 {
		return nil // another relay was quicker
	}
	if err == nil {
		err = r.applyRows(ctx, rows)
	}
	r.failed.Store(err != nil)
	if err != nil && claimed {
		r.release(ctx, mine)
	}
	return err
}

// release outlasts ctx for a moment, or a cancelled Flush would keep its rows from all relays. If it fails, the claim runs out.
func (r *relay) release(ctx context.Context, s selection) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), briefTimeout)
	defer cancel()
	_ = r.table.release(ctx, s)
}

// flush returns once Redis has acknowledged every row that is in the table now.
// It shares the work with the other relays, and waits for the rows that they have claimed.
func (r *relay) flush(ctx context.Context) error {
	// Stopping at the newest row of this moment lets a flush end while writers keep adding more.
	newest, err := r.table.newestID(ctx)
	if err != nil || newest == 0 {
		return err
	}
	var after int64
	var waited time.Duration
	for pause := time.Millisecond; waited <= claimTime; pause = min(2*pause, receiptPause) {
		err := walkPages(ctx, r.table, unclaimedRows, after, newest, func(p page) error { return r.claimAndApply(ctx, p, unclaimedRows) })
		if err != nil {
			return err
		}
		// Another relay claims a row, and dies before Redis has it. So a claimed row is not done.
		//guard:outbox-flush-awaits-claims replace arg 2 with unclaimedRows -> TestFlushTakesRowsThatAnotherHasClaimed/sqlite
		left, err := r.table.page(ctx, unappliedRows, after, newest)
		if err != nil || len(left.ids) == 0 {
			return err
		}
		after = left.ids[0] - 1
		if !tasks.Sleep(ctx, pause, nil) {
			return fmt.Errorf("gorge: Flush: %w", ctx.Err())
		}
		waited += pause
	}
	// These rows have been claimed again and again, by relays that did not finish them.
	return readPages(ctx, r.table, unappliedRows, after, newest, func(rows []row) error { return r.applyRows(ctx, rows) })
}

// applyRows applies rows, and finishes those that Redis acknowledged. Malformed rows hold up no others.
func (r *relay) applyRows(ctx context.Context, rows []row) error {
	writes, malformed := merge(rows, r.log)
	var markErr error
	if len(malformed) > 0 {
		markErr = r.table.markMalformed(ctx, selectRead(malformed))
	}
	for _, w := range writes {
		//guard:outbox-acknowledged-first false -> TestWriterCutOffFromRedis/sqlite
		if err := r.apply(ctx, w.targets.changes()...); err != nil {
			return err
		}
		if err := r.finish(ctx, w.rows); err != nil {
			return err
		}
	}
	return markErr
}

// finish removes acknowledged rows, or marks them to wait for their repeat. It goes by ID, and never by name: Redis
// deletes a key, a load stores it again, and a new row for that key commits. That row has yet to be applied.
func (r *relay) finish(ctx context.Context, rows []row) error {
	var repeats, unapplied []row
	for _, one := range rows {
		if one.applied {
			repeats = append(repeats, one)
		} else {
			unapplied = append(unapplied, one)
		}
	}
	for lag, group := range byLag(unapplied, r.lagMillis) {
		if err := r.finishUnapplied(ctx, selectRead(group), lag); err != nil {
			return err
		}
	}
	if len(repeats) == 0 {
		return nil
	}
	return r.table.remove(ctx, selectRead(repeats))
}

// finishUnapplied is finish for rows that Redis has acknowledged for the first time.
func (r *relay) finishUnapplied(ctx context.Context, s selection, lagMillis int64) error {
	// Two relays apply a row. The quicker one has a replica lag, and marks the
	// row to wait for its repeat. The slower one has none, and must not remove it.
	//guard:outbox-repeat-kept skip -> TestSlowRelayDoesNotTakeARepeatForDone/sqlite
	s.state = unappliedRows
	if lagMillis == 0 {
		return r.table.remove(ctx, s)
	}
	return r.table.markApplied(ctx, s, lagMillis)
}
