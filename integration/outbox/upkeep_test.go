package outbox_test

import (
	"database/sql"
	"net/url"
	"testing"

	"github.com/gorgecache/gorge/gorgesql"
	"github.com/gorgecache/gorge/integration/dbtest"
)

// This file tests rules under what operators do to a database: restarts, swaps, policies and upgrades.

// A migration that waits for an open write holds up every later write behind it.
func TestMigrationWaitsForWritersOnlyIfRulesChange(t *testing.T) {
	on(t, dbtest.Postgres, func(w *world) {
		w.run(w.db, createUsers, "CREATE TABLE parts (id integer) PARTITION BY LIST (id)", "CREATE TABLE one PARTITION OF parts FOR VALUES IN (1)")
		partKeys := gorgesql.Rule{Table: "parts", Keys: []string{"part:{id}"}}
		w.install(userKeys, partKeys)
		writer := w.begin(sql.LevelReadCommitted)
		w.run(writer, "INSERT INTO users VALUES (1, 7)", "INSERT INTO parts VALUES (1)")

		migrator := w.ownSession("SET lock_timeout = 100")
		w.run(migrator, gorgesql.Schema(gorgesql.Postgres))
		w.run(migrator, w.triggers(userKeys, partKeys)...)

		// The open write has not named its team, so it must not commit after a migration that adds the tag.
		_, err := migrator.ExecContext(w.Context(), w.triggers(userKeys, teamTags)[0])
		w.wantText(err, "lock timeout")
		w.must(writer.Commit())
	})
}

func TestCheckFindsRowSecurityThatHidesTheOutbox(t *testing.T) {
	on(t, dbtest.Postgres, func(w *world) {
		role := w.newRole()
		w.run(w.db, createUsers, "GRANT SELECT, UPDATE, DELETE ON gorge_outbox TO "+role, "ALTER TABLE gorge_outbox ENABLE ROW LEVEL SECURITY")
		w.install(userKeys)
		w.exec("INSERT INTO users VALUES (1)")
		w.must(w.checker(w.db).Check(w.Context(), userKeys))

		relay := w.checker(w.ownSession("SET ROLE " + role))
		backlog, err := relay.Backlog(w.Context())
		w.must(err)
		equal(w, "rows that the relay sees", backlog.Rows, 0)
		for _, policy := range []string{
			"others ON gorge_outbox TO " + w.newRole(),
			"narrows ON gorge_outbox AS RESTRICTIVE",
			"reads ON gorge_outbox FOR SELECT",
			"updates ON gorge_outbox FOR UPDATE TO " + role,
			"deletes ON gorge_outbox FOR DELETE TO " + role,
		} {
			w.wantText(relay.Check(w.Context(), userKeys), "row security")
			w.exec("CREATE POLICY " + policy + " USING (true)")
		}
		w.must(relay.Check(w.Context(), userKeys))

		w.run(w.db, "DROP POLICY reads ON gorge_outbox", "CREATE POLICY everything ON gorge_outbox TO "+role+" USING (true)")
		w.must(relay.Check(w.Context(), userKeys))
	})
}

// A table takes its triggers to another schema, and their function stays behind.
func TestCheckReadsTheFunctionThatTheTriggersCall(t *testing.T) {
	on(t, dbtest.Postgres, func(w *world) {
		w.exec(createUsers)
		w.install(userKeys, teamTags)
		staging := w.ownSession("CREATE SCHEMA staging", "SET search_path = staging, public", createUsers)
		w.run(staging, w.triggers(userKeys)...)
		w.run(w.db, "DROP TABLE public.users", "ALTER TABLE staging.users SET SCHEMA public")
		w.wantNames(w.db, "INSERT INTO users VALUES (1, 7)", "key=user:1")

		outbox := w.checker(w.db)
		w.must(outbox.Check(w.Context(), userKeys))
		w.wantText(outbox.Check(w.Context(), userKeys, teamTags), "out of date")
		w.install(userKeys, teamTags)
		w.must(outbox.Check(w.Context(), userKeys, teamTags))
		w.wantNames(w.db, "DELETE FROM users", "key=user:1", "tag=team:7")
	})
}

// An upgrade copies the schema, and then replicates every table. Both databases' triggers then add to the copy's outbox.
func TestRulesLetAWholeDatabaseReplicate(t *testing.T) {
	on(t, dbtest.Postgres, func(shared *world) {
		database := dbtest.Start(shared, dbtest.Postgres)
		shared.run(database.Open(shared), "ALTER SYSTEM SET wal_level = logical", "CREATE DATABASE source")
		database.Fail(shared)() // a restart
		w := newWorld(shared.T, database, shared.redis)
		address, err := url.Parse(database.DSN)
		w.must(err)
		address.Path, address.Host = "source", "127.0.0.1:"+w.text("SHOW port")
		source := (&dbtest.Database{Engine: dbtest.Postgres, DSN: address.String()}).Open(w)
		address.RawQuery = "sslmode=disable"
		for _, db := range []*sql.DB{source, w.db} {
			w.run(db, gorgesql.Schema(gorgesql.Postgres), createUsers)
			w.run(db, w.triggers(userKeys)...)
		}
		w.exec("ALTER TABLE gorge_outbox ALTER id RESTART WITH 1000000000000000") // as docs/outbox.md says
		w.run(source, "CREATE PUBLICATION whole FOR ALL TABLES", "SELECT pg_create_logical_replication_slot('whole', 'pgoutput')")
		w.run(w.db, "CREATE SUBSCRIPTION whole CONNECTION '"+address.String()+"' PUBLICATION whole WITH (create_slot = false, copy_data = false)")

		w.run(source, "INSERT INTO users VALUES (1)")
		w.awaitRows(all, 2)
	})
}
