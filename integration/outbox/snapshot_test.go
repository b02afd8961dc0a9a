package outbox_test

import (
	"database/sql"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/gorgecache/gorge/integration/dbtest"
)

const passedRows = 900

// passRows has rows come and go under an open snapshot, unseen by any relay.
func (w *world) passRows() {
	_, err := w.begin(sql.LevelRepeatableRead).Exec("SELECT count(*) FROM gorge_outbox")
	w.must(err)
	w.insertMany("key", "passed", passedRows, 1)
	// On MariaDB, a scan would wait for the row of an open transaction.
	remove := map[dbtest.Engine]string{
		dbtest.Postgres: "DELETE FROM gorge_outbox",
		dbtest.MariaDB:  "DELETE gorge_outbox FROM gorge_outbox FORCE INDEX (PRIMARY)",
	}[w.database.Engine]
	ids := strings.Fields(w.text("SELECT id FROM gorge_outbox WHERE name = 'passed0' ORDER BY id DESC LIMIT " + strconv.Itoa(passedRows)))
	w.exec(remove+" WHERE namespace = ? AND malformed = 0 AND id IN ("+strings.Join(ids, ",")+")", w.namespace)
}

// scans watches where a replica's scans begin.
type scans struct{ fromStart, lastStart atomic.Int64 }

// startWithSlowScans gives each scan from the table's start the cost that it has behind many more removed rows.
func (r *replica) startWithSlowScans() *scans {
	s := &scans{}
	r.setHooks(dbtest.Hooks{Query: func(query string, args []any) {
		if !strings.Contains(query, "id > ") {
			return
		}
		after := args[1].(int64)
		s.lastStart.Store(after)
		if after == 0 && strings.Contains(query, "due_ms") {
			s.fromStart.Add(1)
			time.Sleep(100 * time.Millisecond)
		}
	}})
	r.start(quickPolls)
	return s
}

func (s *scans) awaitBeyond(w *world, id int64) {
	w.Helper()
	w.eventually("polls begin beyond the removed rows", func() bool { return s.lastStart.Load() >= id })
}

func TestIdlePollsSkipTheRowsThatASnapshotKeeps(t *testing.T) {
	onServers(t, func(w *world) {
		w.passRows()
		r := w.replica()
		scans := r.startWithSlowScans()
		scans.awaitBeyond(w, passedRows)
		w.store("k")
		w.insert("key", "k")
		w.awaitGone("k")
		r.awaitPolls(10)
		equal(w, "scans from the start", scans.fromStart.Load(), 2)
	})
}

func TestCheapPollsMissNoLateCommit(t *testing.T) {
	onServers(t, func(w *world) {
		w.passRows()
		w.store("late")
		commitLate := w.beginEarlierRow("late")
		w.passRows()
		r := w.replica()
		scans := r.startWithSlowScans()
		// On PostgreSQL an open transaction does not hold the polls back.
		scans.awaitBeyond(w, map[dbtest.Engine]int64{dbtest.Postgres: 2 * passedRows, dbtest.MariaDB: passedRows}[w.database.Engine])
		r.awaitPolls(10)
		w.wantStored(true, "late")
		began := time.Now()
		commitLate()
		w.awaitGone("late")
		if waited := time.Since(began); waited > 20*time.Second {
			w.Errorf("the row waited %v, as if for the next scan from the start", waited)
		}
	})
}

func TestCheapPollsNeedNoPrivilegeOnTheSequence(t *testing.T) {
	on(t, dbtest.Postgres, func(w *world) {
		role := w.newRole()
		w.exec("ALTER ROLE " + role + " LOGIN")
		w.exec("GRANT SELECT, UPDATE, DELETE ON gorge_outbox TO " + role)
		w.database.DSN = strings.Replace(w.database.DirectDSN, "gorge@", role+"@", 1)
		w.passRows()
		r := w.replica()
		scans := r.startWithSlowScans()
		w.eventually("the relay has left the start", func() bool { return r.sent.count("pg_locks") > 0 })
		w.insert("key", "k")
		scans.awaitBeyond(w, passedRows)
	})
}
