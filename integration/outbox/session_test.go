package outbox_test

import (
	"database/sql"
	"errors"
	"slices"
	"testing"

	"github.com/gorgecache/gorge/gorgesql"
	"github.com/gorgecache/gorge/integration/dbtest"
	"github.com/gorgecache/gorge/invalidation"
)

// onServers is each for a test of what SQLite does not have.
func onServers(t *testing.T, test func(w *world)) {
	t.Parallel()
	engines := slices.DeleteFunc(dbtest.Engines(t), func(e dbtest.Engine) bool { return e == dbtest.SQLite })
	if len(engines) == 0 {
		t.Skip("GORGE_TEST_DATABASES lists no server; make test-databases runs this")
	}
	eachOf(t, engines, test)
}

// begin returns a transaction that is rolled back with the test.
func (w *world) begin(level sql.IsolationLevel) *sql.Tx {
	w.Helper()
	tx, err := w.db.BeginTx(w.Context(), &sql.TxOptions{Isolation: level})
	w.must(err)
	return tx
}

// A serializable transaction can only be aborted by the predicate locks of others, which last as long as it is open.
func TestRelayTakesNoPartInSerializableConflicts(t *testing.T) {
	on(t, dbtest.Postgres, func(w *world) {
		w.database.DSN = w.database.DirectDSN + "&default_transaction_isolation=serializable"
		service := w.begin(sql.LevelSerializable)
		_, err := service.Exec(bind(dbtest.Postgres, insertRow), w.namespace, "key", "k")
		w.must(err)

		r, follower := w.replica().start(quickPolls), w.replicaOn(nil).start(quickPolls)
		w.insert("key", "other")
		r.awaitPolls(3)
		w.must(errors.Join(r.outbox.Flush(w.Context()), follower.outbox.Flush(w.Context())))
		r.backlog()
		const locks = "SELECT count(*) FROM pg_locks JOIN pg_database ON database = oid WHERE mode = 'SIReadLock' AND datname = current_database()"
		equal(w, "predicate locks", w.text(locks), "0")
		w.must(service.Commit())
		w.awaitRows(all, 0)
	})
}

func TestFlushOutlastsAConcurrentChangeOfItsRow(t *testing.T) {
	on(t, dbtest.Postgres, func(w *world) {
		w.database.DSN = w.database.DirectDSN + "&default_transaction_isolation=serializable"
		r := w.replica().startIdle()
		w.insert("key", "k")
		reached, release := r.holdStatement("DELETE")
		flushed := inBackground(func() error { return r.outbox.Flush(w.Context()) })
		receive(w, reached)
		w.exec("UPDATE gorge_outbox SET due_ms = 0")
		release()
		w.must(receive(w, flushed))
		equal(w, "rows", w.rows(all), 0)
	})
}

func TestRelayDoesWithSessionsThatReadUncommittedRowsAndNeverCommit(t *testing.T) {
	on(t, dbtest.MariaDB, func(w *world) {
		w.database.DSN += "?autocommit=0&tx_isolation=%27READ-UNCOMMITTED%27"
		w.store("late")
		commitLate := w.beginEarlierRow("late")
		r := w.replica().start(quickPolls)
		r.awaitPolls(3)
		w.must(r.outbox.Flush(w.Context()))
		w.wantStored(true, "late")
		commitLate()
		w.awaitGone("late")
		w.awaitRows(all, 0)
	})
}

// addTenant makes a schema with an outbox of its own, and returns the statement that moves a connection there.
func (w *world) addTenant() (enter string) {
	name := "tenant_" + w.namespace
	w.exec("CREATE SCHEMA " + name)
	if w.database.Engine == dbtest.MariaDB {
		w.exec("CREATE TABLE " + name + ".gorge_outbox LIKE gorge_outbox")
		return "USE " + name
	}
	w.exec("CREATE TABLE " + name + ".gorge_outbox (LIKE gorge_outbox INCLUDING ALL)")
	w.database.DSN = w.database.DirectDSN // a pooler would hand the setting on to others
	return "SET search_path = " + name
}

func TestInTxCommitsUnderAnotherSearchPath(t *testing.T) {
	on(t, dbtest.Postgres, func(w *world) {
		r := w.replicaOn(nil).start(onePoll) // which leaves its rows in the table
		w.must(r.outbox.InTx(w.Context(), nil, func(tx *gorgesql.Tx) error {
			tx.Invalidate(invalidation.Keys("k"))
			// The first of these must come before any query of the transaction.
			_, levelErr := tx.Exec("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ")
			_, pathErr := tx.Exec("SET LOCAL search_path = nowhere")
			return errors.Join(levelErr, pathErr)
		}))
		equal(w, "rows", w.rows(all), 1)
	})
}

func TestConnectionThatMovesToAnotherSchemaKeepsTheTable(t *testing.T) {
	onServers(t, func(w *world) {
		enter := w.addTenant()
		r := w.replica().startIdle(hourOfLag) // which keeps the rows in the table
		_, err := r.db.Exec(enter)
		w.must(err)

		w.must(r.commit(invalidation.Keys("InTx")))
		query, args, err := r.outbox.Statement(invalidation.Keys("Statement"))
		w.must(err)
		_, err = r.db.Exec(query, args...)
		w.must(err)
		pending, err := r.outbox.Prepare(invalidation.Keys("Prepare"))
		w.must(err)
		_, err = r.db.Exec(pending.Query, pending.Args...)
		w.must(err)
		w.must(pending.Apply(w.Context()))

		w.must(r.outbox.Flush(w.Context()))
		equal(w, "rows that were applied", w.rows("applied = 1"), 3)
	})
}

func TestTableInASchemaWithAnOddName(t *testing.T) {
	on(t, dbtest.Postgres, func(w *world) {
		const schema = `"Odd? {now} $1 ""gorge_outbox"""`
		for _, statement := range []string{"CREATE SCHEMA " + schema, "ALTER TABLE gorge_outbox SET SCHEMA " + schema} {
			_, err := w.db.Exec(statement)
			w.must(err)
		}
		w.database.DSN = w.database.DirectDSN
		r := w.replica()
		_, err := r.db.Exec("SET search_path = " + schema)
		w.must(err)
		r.startIdle()
		w.must(r.commit(invalidation.Keys("k")))
		w.must(r.outbox.Flush(w.Context()))
		equal(w, "the backlog", r.backlog(), gorgesql.Backlog{})
	})
}
