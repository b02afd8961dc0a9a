package outbox_test

import (
	"crypto/rand"
	"database/sql"
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/gorgecache/gorge/gorgesql"
	"github.com/gorgecache/gorge/integration/dbtest"
)

// newRole returns a role with no grants. Roles belong to the server, which tests share.
func (w *world) newRole() string {
	role := "role_" + strings.ToLower(rand.Text())
	w.exec("CREATE ROLE " + role)
	return role
}

// truncate sees every row, whatever the server's default level. At a higher one the trigger names prefixes too.
func truncate(table string) string {
	return "BEGIN ISOLATION LEVEL READ COMMITTED; TRUNCATE " + table + "; COMMIT"
}

func TestRulesHoldForAnyWriter(t *testing.T) {
	on(t, dbtest.Postgres, func(w *world) {
		role := w.newRole()
		w.run(w.db, createUsers, "GRANT ALL ON users TO "+role, "CREATE SCHEMA bare", "CREATE SCHEMA other")
		w.ownSession("SET search_path = other", gorgesql.Schema(gorgesql.Postgres),
			"CREATE FUNCTION replace(text, text, text) RETURNS text LANGUAGE sql RETURN 'wrong'")
		w.install(userKeys)
		for _, setting := range []string{
			"SET search_path = bare",
			"SET search_path = other, pg_catalog, public",
			"CREATE TEMP TABLE gorge_outbox (namespace text, kind text, name text); CREATE TEMP TABLE old_rows (id integer)",
			"SET ROLE " + role,
			"SET session_replication_role = replica",
			"SET session_replication_role = local",
			"SET standard_conforming_strings = off",
		} {
			w.Log(setting)
			writer := w.ownSession(setting)
			w.wantNames(writer, "INSERT INTO public.users VALUES (1), (2)", "key=user:1", "key=user:2")
			w.run(writer, "UPDATE public.users SET id = 3 WHERE id = 1")
			equal(w, "the names, each once", strings.Join(w.takeNames(), " "), "key=user:1 key=user:3")
			w.wantNames(writer, "DELETE FROM public.users WHERE id = 2", "key=user:2")
			w.wantNames(writer, truncate("public.users"), "key=user:3")
		}
	})
}

func TestNamesDoNotDependOnTheWritersSettings(t *testing.T) {
	on(t, dbtest.Postgres, func(w *world) {
		w.exec("CREATE TABLE things (id uuid, day date, at timestamptz, span interval, f float8, b bytea, n numeric, j json, ok boolean)")
		w.install(gorgesql.Rule{Table: "things", Keys: []string{"{id}", "{day}", "{at}", "{span}", "{f}", "{b}", "{n}", "{j}", "{ok}"}})
		writer := w.ownSession("SET DateStyle = German", "SET TimeZone = 'Asia/Tokyo'", "SET IntervalStyle = iso_8601",
			"SET extra_float_digits = -10", "SET bytea_output = escape")
		want := []string{"key=6ccd780c-baba-1026-9564-5b8c656024db", "key=2020-01-02", "key=2020-01-02 03:04:05+00",
			"key=1 day", "key=0.123456789", `key=\x61`, "key=1.0", "key={}", "key=true"}
		w.wantNames(writer, `INSERT INTO things VALUES
			('6CCD780C-BABA-1026-9564-5B8C656024DB', '2020-01-02', '2020-01-02 03:04:05Z', '1 day', 0.123456789, 'a', 1.0, '{}', true)`, want...)
		w.wantNames(writer, "UPDATE things SET n = 1.00", append(want, "key=1.00")...)
	})
}

func TestLargeStatementWritesFewRows(t *testing.T) {
	on(t, dbtest.Postgres, func(w *world) {
		const users = 20_000
		w.run(w.db, createUsers, "INSERT INTO users SELECT i, i % 2 FROM generate_series(1, 20000) AS i")
		w.install(userKeys, teamTags)
		for _, statement := range []string{
			"UPDATE users SET name = 'Ada'",
			"INSERT INTO users SELECT * FROM users ON CONFLICT (id) DO UPDATE SET name = 'Alan'",
			truncate("users"),
		} {
			w.exec(statement)
			if rows := w.rows(all); rows > users/500 || w.rows("length(name) > 20000") > 0 {
				w.Fatalf("%s wrote %d rows, or one that is too long", statement, rows)
			}
			equal(w, "names", len(w.takeNames()), users+2)
		}
	})
}

func TestTruncateCoversRowsThatItCannotSee(t *testing.T) {
	on(t, dbtest.Postgres, func(w *world) {
		w.exec(createUsers)
		w.install(userKeys, gorgesql.Rule{Table: "users", Tags: []string{"users"}})
		old, err := w.db.BeginTx(w.Context(), &sql.TxOptions{Isolation: sql.LevelRepeatableRead})
		w.must(err)
		w.run(old, "SELECT 1")
		w.exec("INSERT INTO users VALUES (1)")
		w.takeNames()
		w.run(old, "TRUNCATE users")
		w.must(old.Commit())
		equal(w, "the names", strings.Join(w.takeNames(), " "), "prefix=user: tag=users")
	})
}

func TestRulesCoverPartitionsAndChildren(t *testing.T) {
	on(t, dbtest.Postgres, func(w *world) {
		w.run(w.db,
			"CREATE TABLE users (id integer) PARTITION BY LIST (id)",
			"CREATE TABLE one PARTITION OF users FOR VALUES IN (1)",
			"CREATE TABLE parent (id integer)",
		)
		rules := []gorgesql.Rule{userKeys, {Table: "one", Tags: []string{"one"}}, {Table: "parent", Keys: []string{"p:{id}"}}}
		w.install(rules...)
		w.exec("CREATE TABLE two PARTITION OF users FOR VALUES IN (2)")
		outbox := w.checker(w.db)
		w.must(outbox.Check(w.Context(), rules...))
		w.wantNames(w.db, "INSERT INTO one VALUES (1)", "key=user:1", "tag=one")
		w.wantNames(w.db, "UPDATE users SET id = 2", "key=user:1", "key=user:2", "tag=one")
		w.wantNames(w.db, "UPDATE two SET id = 2", "key=user:2")
		w.wantNames(w.db, truncate("users"), "key=user:2")
		w.wantNames(w.db, "INSERT INTO users VALUES (1)", "key=user:1", "tag=one")
		w.wantNames(w.db, truncate("one"), "key=user:1", "tag=one")

		w.exec("CREATE TABLE child () INHERITS (parent)")
		w.wantText(outbox.Check(w.Context(), rules...), `"parent"`)
		w.install(rules...)
		w.must(outbox.Check(w.Context(), rules...))
		w.wantNames(w.db, "INSERT INTO child VALUES (5)", "key=p:5")
		w.exec("DELETE FROM parent")
		equal(w, "the names, each once", strings.Join(w.takeNames(), " "), "key=p:5")

		w.exec("ALTER TABLE two DISABLE TRIGGER USER")
		w.wantText(outbox.Check(w.Context(), rules...), `"two"`)
	})
}

func TestRulesCoverCascades(t *testing.T) {
	on(t, dbtest.Postgres, func(w *world) {
		w.run(w.db, "CREATE TABLE teams (id integer PRIMARY KEY)", "CREATE TABLE users (id integer, team integer REFERENCES teams ON DELETE CASCADE)",
			"INSERT INTO teams VALUES (7), (8)", "INSERT INTO users VALUES (1, 7), (2, 8)")
		w.install(userKeys)
		w.wantNames(w.db, "DELETE FROM teams WHERE id = 7", "key=user:1")
		w.wantNames(w.db, truncate("teams CASCADE"), "key=user:2")
	})
}

func TestOwnerInstallsRulesWithoutBeingASuperuser(t *testing.T) {
	on(t, dbtest.Postgres, func(w *world) {
		role := w.newRole()
		w.run(w.db, "GRANT CREATE ON SCHEMA public TO "+role, "GRANT INSERT ON gorge_outbox TO "+role)
		owner := w.ownSession("SET ROLE "+role, createUsers)
		w.run(owner, w.triggers(userKeys)...)
		w.wantNames(w.db, "INSERT INTO users VALUES (1)", "key=user:1")
		equal(w, "functions that anyone may run", w.text("SELECT count(*) FROM pg_proc WHERE prosecdef AND has_function_privilege('public', oid, 'EXECUTE')"), "0")

		w.run(owner, "ALTER TABLE users ENABLE ROW LEVEL SECURITY", "ALTER TABLE users FORCE ROW LEVEL SECURITY")
		w.wantNames(owner, "TRUNCATE users", "prefix=user:")
	})
}

func TestRulesCoverLogicalReplication(t *testing.T) {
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
		// Within one server, a subscription cannot make its own slot.
		w.run(source, createUsers, "INSERT INTO users VALUES (1)", "CREATE PUBLICATION users FOR TABLE users",
			"SELECT pg_create_logical_replication_slot('users', 'pgoutput')")
		w.exec(createUsers)
		w.install(userKeys)
		w.run(w.db, "CREATE SUBSCRIPTION users CONNECTION '"+address.String()+"' PUBLICATION users WITH (create_slot = false)")

		for _, step := range []struct{ statement, want string }{
			{"SELECT 'the first copy'", "key=user:1"},
			{"UPDATE users SET id = 2", "key=user:1 key=user:2"},
			{"TRUNCATE users", "key=user:2"},
		} {
			w.run(source, step.statement)
			w.eventually("the change has arrived", func() bool { return w.rows(all) > 0 })
			names := slices.DeleteFunc(w.takeNames(), func(name string) bool { return name == "prefix=user:" }) // see TestTruncateCoversRowsThatItCannotSee
			equal(w, step.statement, strings.Join(names, " "), step.want)
		}
	})
}
