package outbox_test

import (
	"context"
	"database/sql"
	"os"
	"regexp"
	"testing"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/gorgesql"
	"github.com/gorgecache/gorge/integration/dbtest"
	"github.com/gorgecache/gorge/integration/redistest"
)

// docs/outbox.md quotes the Go code of this file, and its SQL is read from the page.

var rules = []gorgesql.Rule{
	{Table: "users", Keys: []string{"user:{id}"}, Tags: []string{"team:{team_id}"}},
	{Table: "prices", Keys: []string{"price:{sku}:{currency}"}, Tags: []string{"prices"}},
}

func migrate(ctx context.Context, db *sql.DB, dialect gorgesql.Dialect) error {
	triggers, err := gorgesql.Triggers(dialect, "shop", rules...) // "shop" is the node's WithNamespace
	if err != nil {
		return err
	}
	for _, statement := range append([]string{gorgesql.Schema(dialect)}, triggers...) {
		if _, err := db.ExecContext(ctx, statement); err != nil {
			return err
		}
	}
	return nil
}

func startOutbox(ctx context.Context, db *sql.DB, dialect gorgesql.Dialect, node *gorge.Node) (*gorgesql.Outbox, error) {
	outbox, err := gorgesql.New(db, dialect, node)
	if err != nil {
		return nil, err
	}
	if err := outbox.Check(ctx, rules...); err != nil {
		_ = outbox.Close()
		return nil, err
	}
	return outbox, nil
}

func TestRulesOfTheManual(t *testing.T) {
	t.Parallel()
	for _, engine := range dbtest.Engines(t) {
		t.Run(string(engine), func(t *testing.T) {
			// The page names the namespace, so Redis is the test's own.
			w := newWorld(t, dbtest.New(t, engine), redistest.Start(t, redistest.Single, redistest.Config{}))
			w.namespace = "shop"
			w.inRedis = w.cache(w.redis.Client(w), gorge.WithL1Disabled(true))
			w.run(w.db, "CREATE TABLE users (id integer, team_id integer)", "CREATE TABLE prices (sku text, currency text)")
			_, err := startOutbox(w.Context(), w.db, w.dialect(), w.inRedis.Node)
			w.wantText(err, `"users"`, `"prices"`)

			w.must(migrate(w.Context(), w.db, w.dialect()))
			outbox, err := startOutbox(w.Context(), w.db, w.dialect(), w.inRedis.Node)
			w.must(err)
			defer func() { w.must(outbox.Close()) }()
			w.store("user:1")
			w.store("user:2")
			w.store("roster", "team:7")
			w.store("price:anvil:EUR")
			w.run(w.db, "INSERT INTO users VALUES (1, 7)", "INSERT INTO prices VALUES ('anvil', 'EUR')")
			w.must(outbox.Flush(w.Context()))
			w.wantStored(false, "user:1", "roster", "price:anvil:EUR")
			w.wantStored(true, "user:2")
		})
	}
}

func TestSQLOfTheManual(t *testing.T) {
	on(t, dbtest.Postgres, func(w *world) {
		page, err := os.ReadFile("../../docs/outbox.md")
		w.must(err)
		for _, block := range regexp.MustCompile("(?s)```sql\n(.*?)```").FindAllSubmatch(page, -1) {
			w.run(w.db, string(block[1]))
		}
		equal(w, "rows", w.rows(all), 1)
		equal(w, "tables with settings", w.text("SELECT count(reloptions) FROM pg_class WHERE relname = 'gorge_outbox'"), "1")
	})
}
