package gorgesql

import (
	"context"
	"log/slog"
	"math"
	"sync/atomic"
	"time"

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

	// flushingBacklog is set while a flush is working through more than one page. A poll then
	// stops after one page, since the flush ignores claims and would apply the same rows.
	flushingBacklog atomic.Bool

	// The rest belongs to poll.

	// resumeAfter is the end of a page that failed. The next poll starts there, so that
	// a page which keeps failing, as for one dead master of a Cluster, blocks no other.
	resumeAfter int64
	// failed is set from a failed page until one succeeds. Meanwhile the relay claims
	// nothing, or it could keep rows from a replica that can reach Redis.
	failed bool
}

// poll applies the rows that are due. With none, it makes one query. It always comes back to
// the start of the table: row 8 may commit and be applied while row 7's transaction is still open.
func (r *relay) poll(ctx context.Context) error {
	after := r.resumeAfter
	r.resumeAfter = 0
	if after > 0 {
		if err := r.drain(ctx, after); err != nil {
			return err
		}
	}
	//guard:outbox-looks-back replace with func() (err error) { r.resumeAfter, err = r.table.newestID(ctx); r.resumeAfter = max(r.resumeAfter, after); if after == 0 { err = _ }; return err }() -> TestRowWithALowerIDThatComesLater/sqlite
	return r.drain(ctx, 0)
}

// drain applies the due rows with an ID above after, up to the first page that fails.
func (r *relay) drain(ctx context.Context, after int64) error {
	restarted := time.Now()
	for {
		p, err := r.table.page(ctx, dueRows, after, math.MaxInt64)
		if err != nil || len(p.ids) == 0 {
			return err
		}
		if err := r.claimAndApply(ctx, p); err != nil {
			if p.more {
				//guard:outbox-passes-failed-page skip -> TestPageThatKeepsFailingBlocksNoOther
				r.resumeAfter = p.lastID()
			}
			return err
		}
		if !p.more || r.flushingBacklog.Load() {
			return nil
		}
		after = p.lastID()
		// However long the backlog, look back for late commits and for claims that have run out.
		if time.Since(restarted) > claimTime {
			after = 0
			restarted = time.Now()
		}
	}
}

func (r *relay) claimAndApply(ctx context.Context, p page) error {
	// Since the page was listed, another relay may have applied a row and marked it to wait for
	// its repeat. Claiming that row would run the repeat now, so the rows must still be due.
	//guard:outbox-repeat-not-claimed zero arg 1 -> TestSlowRelayDoesNotRepeatEarly/claim/sqlite
	mine := p.selection(dueRows)
	claimed := false
	//guard:outbox-failed-claims-nothing true -> TestRowStaysUntilRedisAcknowledges
	if !r.failed {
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
	r.failed = err != nil
	if r.failed && claimed {
		_ = r.table.release(ctx, mine) // or else the claim runs out
	}
	return err
}

// flush applies every row that Redis has not acknowledged, claimed or not: a claim's holder may be dead.
func (r *relay) flush(ctx context.Context) error {
	defer r.flushingBacklog.Store(false)
	// Stopping at the newest row of this moment lets a flush end while writers keep adding more.
	newest, err := r.table.newestID(ctx)
	if err != nil {
		return err
	}
	//guard:outbox-flush-ignores-claims replace arg 3 with dueRows -> TestFlushTakesRowsThatAnotherHasClaimed/sqlite
	return forEachPage(ctx, r.table, unappliedRows, 0, newest, func(p page, rows []row) error {
		r.flushingBacklog.Store(p.more)
		return r.applyRows(ctx, rows)
	})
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
	var repeats []row
	unappliedByLag := make(map[int64][]row)
	for _, one := range rows {
		if one.applied {
			repeats = append(repeats, one)
			continue
		}
		//guard:outbox-writers-lag drop arg 1 -> TestReplicaLagOutlivesItsWriter/Statement/sqlite
		lag := max(one.lagMillis, r.lagMillis)
		unappliedByLag[lag] = append(unappliedByLag[lag], one)
	}
	for lag, unapplied := range unappliedByLag {
		if err := r.finishUnapplied(ctx, selectRead(unapplied), lag); err != nil {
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
