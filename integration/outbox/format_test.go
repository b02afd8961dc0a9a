package outbox_test

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/gorgecache/gorge/gorgesql"
	"github.com/gorgecache/gorge/integration/dbtest"
	"github.com/gorgecache/gorge/invalidation"
)

// The tests of this file pin the table. It is in users' migrations and triggers, and
// relays of different releases share it, so what they expect must never change.

func pinnedSchema(t *testing.T, engine dbtest.Engine) string {
	text, err := os.ReadFile(filepath.Join("testdata", string(engine)+"-v1.sql"))
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func TestSchemaIsPinned(t *testing.T) {
	for _, engine := range []dbtest.Engine{dbtest.SQLite, dbtest.Postgres, dbtest.MariaDB} {
		if got := gorgesql.Schema(engine.Dialect()); !strings.Contains(got, pinnedSchema(t, engine)) {
			t.Errorf("the schema for %s has changed to\n%s", engine, got)
		}
	}
}

func TestSchemaIsSafeToRunTwice(t *testing.T) {
	each(t, func(w *world) {
		w.insert("key", "k")
		w.exec(gorgesql.Schema(w.dialect()))
		equal(w, "rows", w.rows(all), 1)
	})
}

func TestReplicasRunSchemaAtOnce(t *testing.T) {
	each(t, func(w *world) {
		for range 5 {
			w.exec("DROP TABLE gorge_outbox")
			w.runAtOnce(gorgesql.Schema(w.dialect()))
			w.insert("key", "k")
		}
	})
}

// runAtOnce has several connections run the statements.
func (w *world) runAtOnce(statements ...string) {
	var replicas sync.WaitGroup
	start := make(chan struct{})
	for range 4 {
		conn, err := w.db.Conn(w.Context())
		w.must(err)
		replicas.Go(func() {
			defer func() { _ = conn.Close() }()
			<-start
			for _, statement := range statements {
				if _, err := conn.ExecContext(w.Context(), statement); err != nil {
					w.Errorf("%.80s: %v", statement, err)
				}
			}
		})
	}
	close(start)
	replicas.Wait()
}

func TestSchemaWaitsForAMigrationUnderWay(t *testing.T) {
	on(t, dbtest.Postgres, func(w *world) {
		w.exec("DROP TABLE gorge_outbox")
		released, err := w.db.BeginTx(w.Context(), nil)
		w.must(err)
		_, err = released.ExecContext(w.Context(), pinnedSchema(t, dbtest.Postgres))
		w.must(err)
		second := inBackground(func() error {
			_, err := w.db.ExecContext(w.Context(), gorgesql.Schema(gorgesql.Postgres))
			return err
		})
		w.eventually("the second waits for the first", func() bool {
			return w.text("SELECT count(*) FROM pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock'") == "1"
		})
		w.must(released.Commit())
		w.must(receive(w, second))
	})
}

func TestRowsAreWrittenAsPinned(t *testing.T) {
	each(t, func(w *world) {
		r := w.replicaOn(nil).start(gorgesql.WithReplicaLag(1500 * time.Millisecond))
		w.must(r.commit(invalidation.Keys("user:1")))
		w.must(r.commit(invalidation.Tags("tenant:7")))
		w.must(r.commit(invalidation.Prefixes("page/")))
		w.must(r.commit(invalidation.Keys("é")))
		w.must(r.commit(invalidation.Keys("a", "b=\x00\xff"), invalidation.Tags("50% off"), invalidation.Prefixes("p+"), invalidation.Keys("a")))
		equal(w, "the rows", w.text("SELECT kind, name, lag_ms, due_ms, claim, applied, malformed FROM gorge_outbox ORDER BY id"), ""+
			"key|user:1|1500|0|0|0|0\n"+
			"tag|tenant:7|1500|0|0|0|0\n"+
			"prefix|page/|1500|0|0|0|0\n"+
			"list|key=%C3%A9|1500|0|0|0|0\n"+
			"list|key=a key=b=%00%FF tag=50%25%20off prefix=p+|1500|0|0|0|0")
		now := time.Now().UnixMilli()
		equal(w, "rows dated in Unix milliseconds", w.rows(fmt.Sprintf("created_ms BETWEEN %d AND %d", now-patience.Milliseconds(), now+1)), 5)
	})
}

func TestPinnedRowsAreRead(t *testing.T) {
	each(t, func(w *world) {
		covered := []string{`plain %41 é\n`, "b=\x00\xff", "p+1", "page/1", "repeated"}
		for _, key := range append(covered, "waiting", "set aside") {
			w.store(key)
		}
		w.store("tagged", "50% off")
		w.store("tagged plainly", "tenant:7 %41")
		w.insert("key", covered[0])
		w.insert("tag", "tenant:7 %41")
		w.insert("prefix", "page/")
		w.insert("list", "key=b=%00%ff tag=50%25%20off prefix=p+")
		const insert = "INSERT INTO gorge_outbox (namespace, kind, name, applied, malformed, due_ms) VALUES (?, 'key', ?, ?, ?, ?)"
		w.exec(insert, w.namespace, "repeated", 1, 0, time.Now().UnixMilli()-1)
		w.exec(insert, w.namespace, "waiting", 1, 0, time.Now().Add(time.Hour).UnixMilli())
		w.exec(insert, w.namespace, "set aside", 0, 1, 0)

		w.replica().start(quickPolls)
		w.awaitRows(all, 2)
		w.wantStored(false, append(covered, "tagged", "tagged plainly")...)
		w.wantStored(true, "waiting", "set aside")
	})
}
