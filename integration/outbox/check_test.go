package outbox_test

import (
	"database/sql"
	"strings"
	"testing"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/gorgesql"
	"github.com/gorgecache/gorge/integration/dbtest"
	"github.com/gorgecache/gorge/integration/redistest"
)

func (w *world) wantText(err error, texts ...string) {
	w.Helper()
	for _, text := range texts {
		if err == nil || !strings.Contains(err.Error(), text) {
			w.Fatalf("got the error %v; want one with %q", err, text)
		}
	}
}

// triggerNames lists the triggers that write to the outbox.
func (w *world) triggerNames() []string {
	return strings.Fields(w.text(map[gorgesql.Dialect]string{
		gorgesql.Postgres: "SELECT tgname FROM pg_trigger WHERE NOT tgisinternal",
		gorgesql.MySQL:    "SELECT trigger_name FROM information_schema.triggers WHERE trigger_schema = DATABASE() AND action_statement LIKE '%INSERT%'",
		gorgesql.SQLite:   "SELECT name FROM sqlite_master WHERE type = 'trigger'",
	}[w.dialect()]))
}

// checkFindsEachFault has db check the table users, which has no triggers yet.
func (w *world) checkFindsEachFault(db *sql.DB) {
	outbox := w.checker(db)
	check := func(rules ...gorgesql.Rule) error { return outbox.Check(w.Context(), rules...) }
	w.must(check())
	w.wantText(check(userKeys), `"users"`, "missing")
	w.wantText(check(gorgesql.Rule{Table: "absent", Keys: []string{"k"}}, userKeys), `"absent"`, `"users"`)

	w.install(userKeys, teamTags)
	w.must(check(teamTags, userKeys))
	w.must(check(userKeys))
	w.wantText(check(gorgesql.Rule{Table: "users", Tags: userKeys.Keys}), "out of date", "user:{id}")
	w.wantText(check(gorgesql.Rule{Table: "users", Keys: []string{"user:"}}), "out of date")
	w.install(userKeys)
	w.wantText(check(userKeys, teamTags), "out of date", "team:{team}")

	triggers := w.triggerNames()
	equal(w, "there are triggers", len(triggers) >= 3, true)
	for _, trigger := range triggers {
		drop := "DROP TRIGGER " + trigger
		if w.dialect() == gorgesql.Postgres {
			drop += " ON users"
		}
		w.exec(drop)
		w.wantText(check(userKeys), trigger, "missing")
		w.install(userKeys)
		w.must(check(userKeys))
	}

	w.namespace += "-other"
	w.wantText(w.checker(db).Check(w.Context(), userKeys), "another namespace")
}

func TestCheck(t *testing.T) {
	each(t, func(w *world) {
		w.exec(createUsers)
		w.checkFindsEachFault(w.db)

		outbox := w.checker(w.db)
		w.wantText(outbox.Check(w.Context(), gorgesql.Rule{Table: "absent", Keys: []string{"k"}}), "the table is missing")
		w.wantText(outbox.Check(w.Context(), gorgesql.Rule{Table: "users"}), "no keys")
		w.exec("DROP TABLE gorge_outbox")
		w.wantText(outbox.Check(w.Context()), "gorge_outbox")
		w.must(outbox.Close())
		w.wantError(outbox.Check(w.Context()), gorge.ErrClosed)
	})
}

func TestCheckAsThePostgresRelay(t *testing.T) {
	on(t, dbtest.Postgres, func(w *world) {
		role := w.newRole()
		w.run(w.db, createUsers, "GRANT SELECT, UPDATE, DELETE ON gorge_outbox TO "+role)
		relay := w.ownSession("SET ROLE " + role)
		w.checkFindsEachFault(relay)

		w.run(w.db, "CREATE SCHEMA private", "CREATE TABLE private.users (id integer)")
		private := gorgesql.Rule{Table: "private.users", Keys: userKeys.Keys}
		w.install(private)
		w.must(w.checker(relay).Check(w.Context(), private))
	})
}

func TestCheckFindsPostgresTriggersThatDoNotFire(t *testing.T) {
	on(t, dbtest.Postgres, func(w *world) {
		w.exec(createUsers)
		w.install(userKeys)
		outbox := w.checker(w.db)
		// The first two are what a restore or a bulk load does. They leave replicated rows uncovered.
		changes := []string{"DISABLE TRIGGER ALL", "ENABLE TRIGGER ALL"}
		for _, trigger := range w.triggerNames() {
			changes = append(changes, "DISABLE TRIGGER "+trigger)
		}
		for _, change := range changes {
			w.exec("ALTER TABLE users " + change)
			w.wantText(outbox.Check(w.Context(), userKeys), "disabled")
			w.install(userKeys)
			w.must(outbox.Check(w.Context(), userKeys))
		}

		migrator := w.ownSession("CREATE SCHEMA other", "SET search_path = other, public", gorgesql.Schema(gorgesql.Postgres))
		w.run(migrator, w.triggers(userKeys)...)
		w.wantText(outbox.Check(w.Context(), userKeys), "another outbox")
	})
}

func TestMariaDBUsersWithFewPrivileges(t *testing.T) {
	on(t, dbtest.MariaDB, func(shared *world) {
		w := newWorld(shared.T, dbtest.Start(shared, dbtest.MariaDB), redistest.Shared(shared, redistest.Single))
		w.enforceGrants()
		as := func(user string, grants ...string) *sql.DB {
			w.exec("CREATE USER " + user)
			for _, grant := range grants {
				w.exec("GRANT " + grant + " TO " + user)
			}
			return (&dbtest.Database{Engine: dbtest.MariaDB, DSN: strings.Replace(w.database.DSN, "root", user, 1)}).Open(w)
		}
		const relayGrant = "SELECT, UPDATE, DELETE ON gorge_outbox"
		w.exec(createUsers)
		service := as("service", relayGrant, "SELECT, UPDATE ON users")
		for _, db := range []*sql.DB{as("relay", relayGrant), as("reader", relayGrant, "SELECT ON users"), service} {
			w.checkFindsEachFault(db)
			w.run(w.db, "DROP TABLE users", createUsers)
		}

		w.install(userKeys)
		w.wantNames(as("writer", "INSERT ON users"), "INSERT INTO users (id) VALUES (1)", "key=user:1")

		w.run(w.db, "RENAME TABLE users TO old_users", createUsers)
		w.wantText(w.checker(service).Check(w.Context(), userKeys), "missing")
	})
}

// enforceGrants gives a MariaDB server, which has none, the least tables of users that it can load.
func (w *world) enforceGrants() {
	const owner = "Host char(255) binary, Db char(64) binary, User char(128) binary"
	const granted = "Grantor varchar(384), Timestamp timestamp"
	var privileges string
	for privilege := range strings.FieldsSeq("Select Insert Update Delete Create Drop Grant References Index Alter Create_tmp_table Lock_tables " +
		"Create_view Show_view Create_routine Alter_routine Execute Event Trigger Delete_history") {
		privileges += privilege + "_priv enum('N','Y') NOT NULL, "
	}
	const columnPrivileges = "Column_priv set('Select','Insert','Update','References')"
	w.run(w.ownSession("CREATE DATABASE IF NOT EXISTS mysql", "USE mysql", "ALTER DATABASE mysql CHARSET utf8mb3", "SET default_storage_engine = Aria"),
		"CREATE TABLE global_priv (Host char(255) binary, User char(128) binary, Priv json NOT NULL, PRIMARY KEY (Host, User))",
		"CREATE TABLE db ("+owner+", "+privileges+"PRIMARY KEY (Host, Db, User))",
		"CREATE TABLE tables_priv ("+owner+", Table_name char(64) binary, "+granted+", Table_priv set('Select','Insert','Update','Delete'), "+
			columnPrivileges+", PRIMARY KEY (Host, Db, User, Table_name))",
		"CREATE TABLE columns_priv ("+owner+", Table_name char(64) binary, Column_name char(64) binary, Timestamp timestamp, "+
			columnPrivileges+", PRIMARY KEY (Host, Db, User, Table_name, Column_name))",
		"CREATE TABLE servers (Server_name char(64) PRIMARY KEY, Host text, Db text, Username text, Password text, Port int, Socket text, Wrapper text, Owner text)",
		`INSERT INTO global_priv VALUES ('%', 'root', '{"access": 18446744073709551615}')`,
		"FLUSH PRIVILEGES",
	)
	w.db = w.database.Open(w) // an older connection would define triggers as a user who does not exist
}
