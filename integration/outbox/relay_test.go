package outbox_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/gorgesql"
	"github.com/gorgecache/gorge/integration/dbtest"
	"github.com/gorgecache/gorge/integration/redistest"
	"github.com/gorgecache/gorge/invalidation"
)

func TestRowsOfOtherProgramsOnEveryTopology(t *testing.T) {
	each(t, func(w *world) {
		redistest.Each(w.T, func(t *testing.T, d *redistest.Deployment) {
			w := newWorld(t, w.database, d)
			w.store("by-key")
			w.store("by-tag", "team")
			w.store("by-prefix:1")
			w.store("kept")
			w.replica().start(quickPolls)
			w.insert("key", "by-key")
			w.insert("tag", "team")
			w.insert("prefix", "by-prefix:")
			w.awaitRows(all, 0)
			w.wantStored(false, "by-key", "by-tag", "by-prefix:1")
			w.wantStored(true, "kept")
		})
	})
}

func TestOtherNamespacesAreLeftAlone(t *testing.T) {
	each(t, func(w *world) {
		w.store("k")
		others := []string{strings.ToUpper(w.namespace), w.namespace + " ", w.namespace + "x", "%"}
		for _, namespace := range others {
			w.exec(insertRow, namespace, "key", "k")
			w.exec(insertRow, namespace, "bogus", "k")
		}
		r := w.replica().startIdle()
		w.must(r.outbox.Flush(w.Context()))
		w.wantStored(true, "k")
		equal(w, "untouched rows", w.rows("claim = 0 AND malformed = 0"), 2*len(others))
		equal(w, "the backlog", r.backlog(), gorgesql.Backlog{})
	})
}

func TestRowWithALowerIDThatComesLater(t *testing.T) {
	each(t, func(w *world) {
		w.store("early")
		w.store("late")
		// So many rows that MariaDB would rather scan the table, and then wait for the open transaction.
		w.insertMany("key", "filler", 20, 20)
		w.insert("key", "filler")
		commitLate := w.beginEarlierRow("late")
		w.insert("key", "early")
		w.replica().start(quickPolls)
		w.awaitRows(all, 0)
		w.wantStored(false, "early")
		w.wantStored(true, "late")
		commitLate()
		w.awaitGone("late")
	})
}

// beginEarlierRow takes an ID for a row that is committed later. SQLite has one writer at a time, so there the ID is only set aside.
func (w *world) beginEarlierRow(key string) (commit func()) {
	if w.database.Engine == dbtest.SQLite {
		w.exec("INSERT INTO gorge_outbox (id, namespace) VALUES (1000, 'none')")
		w.exec("DELETE FROM gorge_outbox WHERE id = 1000")
		return func() {
			w.exec("INSERT INTO gorge_outbox (id, namespace, kind, name) VALUES (1000, ?, 'key', ?)", w.namespace, key)
		}
	}
	tx, err := w.db.BeginTx(w.Context(), nil)
	w.must(err)
	_, err = tx.Exec(bind(w.database.Engine, insertRow), w.namespace, "key", key)
	w.must(err)
	return func() { w.must(tx.Commit()) }
}

func TestNoLockOrConnectionIsHeldWhileRedisIsSlow(t *testing.T) {
	each(t, func(w *world) {
		w.insert("key", "held-key")
		r := w.replica()
		trap := r.link.HoldReply(redistest.Script("held-key"))
		r.start(onePoll)
		trap.Wait(w)
		equal(w, "connections in use", r.db.Stats().InUse, 0)
		w.exec("UPDATE gorge_outbox SET lag_ms = 0") // would wait for a lock
		trap.Release(w)
		w.awaitRows(all, 0)
	})
}

func TestRelayThatHangsIsOvertaken(t *testing.T) {
	each(t, func(w *world) {
		w.store("held-key")
		w.insert("key", "held-key")
		hung := w.replica(gorge.WithRedisTimeout(2*patience), gorge.WithMaxStaleness(time.Hour))
		trap := hung.link.HoldRequest(redistest.Script("held-key"))
		hung.start(onePoll)
		trap.Wait(w)
		equal(w, "rows claimed for seconds at most", w.rows(fmt.Sprintf("claim <> 0 AND due_ms < %d", time.Now().Add(3*time.Second).UnixMilli())), 1)

		w.replica().start(quickPolls)
		w.awaitRows(all, 0)
		w.wantStored(false, "held-key")
		trap.Release(w)
	})
}

func TestClaimFromBeforeTheClockWasSetBack(t *testing.T) {
	each(t, func(w *world) {
		w.store("k")
		w.store("other")
		tomorrow := time.Now().Add(24 * time.Hour).UnixMilli()
		w.exec("INSERT INTO gorge_outbox (namespace, kind, name, claim, created_ms, due_ms) VALUES (?, 'key', 'k', 1, ?, ?)", w.namespace, tomorrow, tomorrow)
		w.insert("key", "other")
		w.replica().start(onePoll)
		w.awaitGone("other")
		w.awaitRows("name = 'other'", 0)
		w.wantStored(false, "k")
	})
}

func TestRepeatCommittedDuringTheWriteIsKept(t *testing.T) {
	for name, commitRepeat := range map[string]func(*world){
		"new-id": func(w *world) { w.insert("key", "held-key") },
		// As after a TRUNCATE or a failover.
		"same-id": func(w *world) { w.exec("UPDATE gorge_outbox SET created_ms = created_ms + 1, claim = 0, due_ms = 0") },
	} {
		t.Run(name, func(t *testing.T) {
			each(t, func(w *world) {
				r := w.replica().startIdle()
				w.insert("key", "held-key")
				trap := r.link.HoldReply(redistest.Script("held-key"))
				flushed := inBackground(func() error { return r.outbox.Flush(w.Context()) })
				trap.Wait(w)
				w.store("held-key")
				commitRepeat(w)
				trap.Release(w)
				w.must(receive(w, flushed))

				w.must(r.outbox.Flush(w.Context()))
				w.wantStored(false, "held-key")
			})
		})
	}
}

func TestWriterSparesANewerRowWithItsID(t *testing.T) {
	each(t, func(w *world) {
		r := w.replica().startIdle()
		trap := r.link.HoldReply(redistest.Script("held-key"))
		committed := inBackground(func() error { return r.commit(invalidation.Keys("held-key")) })
		trap.Wait(w)
		w.store("newer")
		w.exec("UPDATE gorge_outbox SET name = 'newer', claim = 0, due_ms = 0")
		trap.Release(w)
		w.must(receive(w, committed))
		w.must(r.outbox.Flush(w.Context()))
		w.wantStored(false, "newer")
	})
}

func TestFlushTakesRowsThatAnotherHasClaimed(t *testing.T) {
	each(t, func(w *world) {
		w.store("k")
		r := w.replica().startIdle()
		w.exec("INSERT INTO gorge_outbox (namespace, kind, name, claim, due_ms) VALUES (?, 'key', 'k', 1, ?)", w.namespace, time.Now().Add(3*time.Second).UnixMilli())
		w.must(r.outbox.Flush(w.Context()))
		w.wantStored(false, "k")
	})
}

func TestMalformedRowsAreReportedAndSetAside(t *testing.T) {
	each(t, func(w *world) {
		w.store("k")
		w.store("secret")
		w.insertMany("bogus", "secret", 1_000, 1_000) // more than a page
		bad := [][2]any{
			{"KEY", "secret"}, {"key ", "secret"}, {"all", "secret"}, {"secret", "key"}, {nil, "secret"}, {"key", nil}, {"prefix", ""},
			{"key", strings.Repeat("x", 64<<10+1)}, {"list", ""}, {"list", "key=secret tag"}, {"list", "key=secret%4"},
		}
		for _, columns := range bad {
			w.exec(insertRow, w.namespace, columns[0], columns[1])
		}
		w.insert("key", "k")
		r := w.replica().start(quickPolls)
		w.awaitRows("malformed = 0", 0)
		w.must(r.outbox.Flush(w.Context()))
		w.wantStored(false, "k")
		w.wantStored(true, "secret")
		equal(w, "the backlog", r.backlog(), gorgesql.Backlog{Malformed: int64(1_000 + len(bad))})

		r.awaitPolls(5)
		equal(w, "reports, one for each page", r.log.count("malformed rows"), 2)
		equal(w, "names in the log", r.log.count("secret"), 0)

		w.exec("UPDATE gorge_outbox SET kind = 'key', malformed = 0 WHERE kind = 'KEY'")
		w.awaitGone("secret")
	})
}

func TestIdlePollIsOneIndexedQuery(t *testing.T) {
	each(t, func(w *world) {
		// Rows that no poll should have to pass.
		w.insertMany("bogus", "x", 2_000, 1)
		w.exec("UPDATE gorge_outbox SET malformed = 1")
		w.exec("UPDATE gorge_outbox SET malformed = 0, namespace = 'another' WHERE id % 2 = 0")
		r := w.replica().startIdle()
		w.must(r.outbox.Close())
		equal(w, "statements in one poll", r.sent.count(""), 1)

		explain := map[dbtest.Engine]struct{ command, index string }{
			dbtest.SQLite:   {"EXPLAIN QUERY PLAN ", "(namespace=? AND malformed=? AND id>? AND id<?)"},
			dbtest.Postgres: {"EXPLAIN ", "Index Scan using gorge_outbox_pkey"},
			dbtest.MariaDB:  {"EXPLAIN FORMAT=JSON ", `"key": "gorge_outbox_poll"`},
		}[w.database.Engine]
		plan := w.text(explain.command+r.sent.with("")[0], w.namespace, 0, int64(1)<<62)
		if !strings.Contains(plan, explain.index) || strings.Contains(strings.ToLower(plan), "sort") {
			w.Errorf("the poll's plan is\n%s\nwant %s, and no sorting", plan, explain.index)
		}
	})
}

// text returns a query's result, with a line for each row.
func (w *world) text(query string, args ...any) string {
	w.Helper()
	rows, err := w.db.QueryContext(w.Context(), query, args...)
	w.must(err)
	defer func() { w.must(rows.Close()) }()
	columns, err := rows.Columns()
	w.must(err)
	var result []string
	for rows.Next() {
		cells := make([]string, len(columns))
		var pointers []any
		for i := range cells {
			pointers = append(pointers, &cells[i])
		}
		w.must(rows.Scan(pointers...))
		result = append(result, strings.Join(cells, "|"))
	}
	w.must(rows.Err())
	return strings.Join(result, "\n")
}

func TestRelayOutlastsTheDatabase(t *testing.T) {
	each(t, func(w *world) {
		w.store("k")
		w.exec("DROP TABLE gorge_outbox")
		r := w.replica().start(quickPolls)
		w.eventually("the failure is logged", func() bool { return r.log.count("relay is failing") > 0 })
		if err := r.commit(invalidation.Keys("k")); err == nil || !strings.Contains(err.Error(), "gorge_outbox") {
			w.Fatalf("without the table, InTx returned %v", err)
		}
		w.wantStored(true, "k")

		w.exec(gorgesql.Schema(w.dialect()))
		w.insert("key", "k")
		w.awaitGone("k")
		w.eventually("the recovery is logged", func() bool { return r.log.count("works again") > 0 })
		equal(w, "reports", r.log.count("relay is failing"), r.log.count("works again"))
	})
}

func TestBacklogGivesTheAgeOfTheOldestRow(t *testing.T) {
	each(t, func(w *world) {
		r := w.replica().startIdle()
		equal(w, "an empty backlog", r.backlog(), gorgesql.Backlog{})
		w.insert("key", "old")
		w.exec("UPDATE gorge_outbox SET created_ms = created_ms - 3600000")
		w.insert("key", "new")
		got := r.backlog()
		if got.Rows != 2 || got.OldestAge < time.Hour || got.OldestAge > time.Hour+patience {
			w.Errorf("got %+v; want 2 rows, and an hour", got)
		}
	})
}

func TestNodesThatCannotAcknowledgeRemoveNoRow(t *testing.T) {
	each(t, func(w *world) {
		w.store("own")
		w.store("foreign")
		local := w.replicaOn(nil).start(quickPolls)
		disabled := w.replica(gorge.WithCacheDeleteDisabled(true)).start(quickPolls)
		w.insert("key", "foreign")
		for _, r := range []*replica{local, disabled} {
			w.must(r.commit(invalidation.Keys("own")))
			w.must(r.outbox.Flush(w.Context()))
			w.must(r.outbox.Close())
		}
		equal(w, "untouched rows", w.rows("claim = 0 AND applied = 0"), 3)
		w.wantStored(true, "own", "foreign")

		w.replica().start(quickPolls)
		w.awaitRows(all, 0)
		w.wantStored(false, "own", "foreign")
	})
}

func TestNodeWithoutRedisAppliesRowsToItsMemory(t *testing.T) {
	each(t, func(w *world) {
		r := w.replicaOn(nil).startIdle()
		keys := []string{"own", "foreign", "late"}
		values := func(loaded string) (got []string) {
			for _, key := range keys {
				got = append(got, r.fetch(key, loaded))
			}
			return got
		}
		want := func(loaded string, want ...string) {
			w.Helper()
			if got := values(loaded); !slices.Equal(got, want) {
				w.Fatalf("%q are %q; want %q", keys, got, want)
			}
		}
		want("1", "1", "1", "1")
		w.must(r.commit(invalidation.Keys("own")))
		want("2", "2", "1", "1")

		commitLate := w.beginEarlierRow("late")
		w.insert("key", "foreign")
		w.must(r.outbox.Flush(w.Context()))
		want("2", "2", "2", "1")
		w.must(r.outbox.Flush(w.Context()))
		want("3", "2", "2", "1") // no row is applied for ever

		commitLate()
		w.must(r.outbox.Flush(w.Context()))
		equal(w, "the row that was committed late", r.fetch("late", "4"), "4")
	})
}
