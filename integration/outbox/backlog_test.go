package outbox_test

import (
	"flag"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/integration/dbtest"
	"github.com/gorgecache/gorge/integration/redistest"
	"github.com/gorgecache/gorge/invalidation"
)

var backlogRows = flag.Int("backlog", 3_000, "rows in the test of a long backlog")

func liveHeap() int64 {
	runtime.GC()
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc)
}

// It runs alone, since it watches the heap.
func TestLongBacklogDrainsInBoundedMemory(t *testing.T) {
	eachOf(t, dbtest.Engines(t), func(w *world) {
		w.store("kept")
		w.store("k0")
		w.store("k1")
		r := w.replica()
		r.link.Cut()
		r.start(quickPolls)
		w.insertMany("key", "k", *backlogRows, *backlogRows)
		w.eventually("the relay has failed", func() bool { return r.log.count("relay is failing") > 0 })
		r.awaitPolls(6)
		equal(w, "queued writes", r.Stats().QueuedWrites, 0)
		equal(w, "the backlog", r.backlog().Rows, int64(*backlogRows))

		r.sent.keepNone()
		before := liveHeap()
		began := time.Now()
		r.link.Heal()
		var growth int64
		for sent := uint64(0); sent < uint64(*backlogRows); sent = r.Stats().InvalidationsSent {
			w.eventually("the relay makes progress", func() bool { return r.Stats().InvalidationsSent > sent })
			growth = max(growth, liveHeap()-before)
			time.Sleep(200 * time.Millisecond) // between samples
		}
		w.awaitRows(all, 0)
		w.Logf("%d rows took %v, and the heap grew by %d KiB", *backlogRows, time.Since(began), growth>>10)
		if growth > 32<<20 {
			w.Errorf("the heap grew by %d MiB", growth>>20)
		}
		w.wantStored(false, "k0", "k1")
		w.wantStored(true, "kept")
	})
}

func TestBacklogDoesNotUseThePlansOfAnEmptyTable(t *testing.T) {
	// The other engines are told which index to use, or have only one choice.
	on(t, dbtest.Postgres, func(w *world) {
		w.database.DSN = w.database.DirectDSN // with prepared statements
		w.exec("ALTER TABLE gorge_outbox SET (autovacuum_enabled = false)")
		w.exec("VACUUM ANALYZE gorge_outbox")
		r := w.replica()
		r.link.Cut()
		r.start(quickPolls)
		r.awaitPolls(8) // after five, PostgreSQL keeps the plan
		w.insertMany("key", "k", 20_000, 20_000)
		w.eventually("the relay has failed", func() bool { return r.log.count("relay is failing") > 0 })
		r.awaitPolls(4)

		var name, plan string
		const newest = "SELECT name FROM pg_prepared_statements WHERE statement LIKE 'SELECT id%ASC LIMIT%' ORDER BY prepare_time DESC"
		w.must(r.db.QueryRow(newest).Scan(&name))
		w.must(r.db.QueryRow("EXPLAIN (FORMAT JSON) EXECUTE " + name + "('" + w.namespace + "', 0, 1000000)").Scan(&plan))
		if !strings.Contains(plan, "Index Scan") || strings.Contains(plan, "Sort") {
			w.Errorf("the plan for a page is\n%s", plan)
		}
	})
}

func TestEditIsAppliedAheadOfTheBacklogBeforeIt(t *testing.T) {
	each(t, func(w *world) {
		w.store("edit")
		w.insertMany("key", "bulk", 5_000, 5_000)
		w.exec("UPDATE gorge_outbox SET name = 'held-key' WHERE name = 'bulk1000'") // in the second page
		w.insert("key", "edit")
		r := w.replica()
		trap := r.link.HoldRequest(redistest.Script("held-key"))
		r.start(onePoll)
		trap.Wait(w)
		w.wantStored(false, "edit")
		trap.Release(w)
		w.awaitRows(all, 0)
	})
}

func TestListsMakeShorterPages(t *testing.T) {
	each(t, func(w *world) {
		var seen writes
		r := w.replica(gorge.WithObserver(&seen)).startIdle()
		w.insertMany("list", "key="+strings.Repeat("x", 60_000), 6, 6)
		w.must(r.outbox.Flush(w.Context()))
		equal(w, "the sizes of the writes", strings.Join(seen.with(""), " "), "4 2")
	})
}

func TestRepeatsAreMerged(t *testing.T) {
	each(t, func(w *world) {
		r := w.replica().startIdle()
		w.insertMany("key", "k", 1_800, 3)
		w.must(r.outbox.Flush(w.Context()))
		equal(w, "names sent for two pages", r.Stats().InvalidationsSent, 6)
		equal(w, "rows", w.rows(all), 0)
	})
}

func TestLongNamesMakeShortPages(t *testing.T) {
	each(t, func(w *world) {
		var seen writes
		r := w.replica(gorge.WithObserver(&seen)).startIdle()
		w.insertMany("key", strings.Repeat("x", 64<<10-2), 20, 20)
		w.must(r.outbox.Flush(w.Context()))
		equal(w, "the sizes of the writes", strings.Join(seen.with(""), " "), "16 4")
	})
}

func TestLargeTransactionIsRelayed(t *testing.T) {
	each(t, func(w *world) {
		keys := numbered("k", *backlogRows/5)
		last := keys[len(keys)-1]
		w.store(last)
		r := w.replica().startIdle()
		query, args, err := r.outbox.Statement(invalidation.Keys(keys...))
		w.must(err)
		w.exec(query, args...)
		w.must(r.outbox.Flush(w.Context()))
		w.wantStored(false, last)
	})
}
