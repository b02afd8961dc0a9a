package outbox_test

import (
	"fmt"
	"os"
	"path/filepath"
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
		if got := gorgesql.Schema(engine.Dialect()); got != pinnedSchema(t, engine) {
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
