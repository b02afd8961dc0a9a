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
	table     *table
	apply     applyFunc
	log       *slog.Logger
	lagMillis int64

	// flushingBacklog is set while a flush is working through more than one page.
	flushingBacklog atomic.Bool

	// The rest belongs to poll.

	// resumeAfter is the end of a page that failed. The next poll starts there, so that
	// a page which keeps failing, as for one dead master of a Cluster, blocks no other.
	resumeAfter int64
	// failed is set from a failed page until one succeeds. Meanwhile the relay claims
	// nothing, or it could keep rows from a replica that can reach Redis.
	failed bool
}

// poll applies the rows that are due. With none, it makes one query. It always
// comes back to the start of the table, since transactions commit out of ID order.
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
		p, err := r.table.page(ctx, r.table.due(), after, math.MaxInt64)
		if err != nil || len(p.ids) == 0 {
			return err
		}
		if err := r.claimAndDeliver(ctx, p); err != nil {
			if p.more {
				//guard:outbox-passes-failed-page skip -> TestPageThatKeepsFailingBlocksNoOther/sqlite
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

func (r *relay) claimAndDeliver(ctx context.Context, p page) error {
	//guard:outbox-repeat-not-claimed only receiver -> TestSlowRelayDoesNotRepeatEarly/claim/sqlite
	mine := pickIDs(p.ids).and(r.table.due())
	claimed := false
	//guard:outbox-failed-claims-nothing true -> TestRowStaysUntilRedisAcknowledges/sqlite
	if !r.failed {
		// If the database takes no writes just now, the rows can still be applied.
		if won, err := r.table.claim(ctx, mine); err == nil {
			mine = won
			claimed = true
		}
	}
	rows, err := r.table.read(ctx, mine)
	if err == nil && len(rows) == 0 {
		return nil // another relay was quicker
	}
	if err == nil {
		err = r.deliver(ctx, rows)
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
	//guard:outbox-flush-ignores-claims replace arg 2 with r.table.due() -> TestFlushTakesRowsThatAnotherHasClaimed/sqlite
	return r.table.walk(ctx, unapplied, 0, newest, func(p page, rows []row) error {
		r.flushingBacklog.Store(p.more)
		return r.deliver(ctx, rows)
	})
}

// deliver applies rows, and settles those that Redis acknowledged.
func (r *relay) deliver(ctx context.Context, rows []row) error {
	writes, bad := merge(rows)
	var asideErr error
	if len(bad.rows) > 0 {
		bad.report(r.log)
		asideErr = r.table.setAside(ctx, pickRead(bad.rows))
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
	return asideErr
}

// finish goes by ID, and never by name: a row with the same name that was
// committed after the write began stands for a newer change, which the write may have missed.
func (r *relay) finish(ctx context.Context, rows []row) error {
	var repeated []row
	firstByLag := make(map[int64][]row)
	for _, one := range rows {
		if one.applied {
			repeated = append(repeated, one)
			continue
		}
		//guard:outbox-writers-lag drop arg 1 -> TestReplicaLagOutlivesItsWriter/Statement/sqlite
		lag := max(one.lagMillis, r.lagMillis)
		firstByLag[lag] = append(firstByLag[lag], one)
	}
	for lag, first := range firstByLag {
		if err := r.table.finishFirst(ctx, pickRead(first), lag); err != nil {
			return err
		}
	}
	if len(repeated) == 0 {
		return nil
	}
	return r.table.remove(ctx, pickRead(repeated))
}
