package outbox_test

import (
	"context"
	"database/sql"
	"fmt"
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/gorgesql"
	"github.com/gorgecache/gorge/integration/dbtest"
)

const createUsers = "CREATE TABLE users (id integer PRIMARY KEY, team integer, name text)"

var (
	userKeys = gorgesql.Rule{Table: "users", Keys: []string{"user:{id}"}}
	teamTags = gorgesql.Rule{Table: "users", Tags: []string{"team:{team}"}}
)

// on runs test on one engine, or says that it does not.
func on(t *testing.T, engine dbtest.Engine, test func(w *world)) {
	t.Parallel()
	if !slices.Contains(dbtest.Engines(t), engine) {
		t.Skipf("GORGE_TEST_DATABASES does not list %s; make test-databases runs this", engine)
	}
	eachOf(t, []dbtest.Engine{engine}, test)
}

// A session is a pool, a connection or a transaction.
type session interface {
	ExecContext(ctx context.Context, query string, args ...any) (sql.Result, error)
}

// run sends statements as they are, with no parameters.
func (w *world) run(s session, statements ...string) {
	w.Helper()
	for _, statement := range statements {
		if _, err := s.ExecContext(w.Context(), statement); err != nil {
			w.Fatalf("%v, from\n%s", err, statement)
		}
	}
}

// ownSession returns a pool of one connection, which has run the statements.
func (w *world) ownSession(statements ...string) *sql.DB {
	w.Helper()
	direct := dbtest.Database{Engine: w.database.Engine, DSN: w.database.DirectDSN}
	db := direct.Open(w)
	db.SetMaxOpenConns(1)
	w.run(db, statements...)
	return db
}

func (w *world) triggers(rules ...gorgesql.Rule) []string {
	w.Helper()
	statements, err := gorgesql.Triggers(w.dialect(), w.namespace, rules...)
	w.must(err)
	return statements
}

func (w *world) install(rules ...gorgesql.Rule) {
	w.Helper()
	w.run(w.db, w.triggers(rules...)...)
}

// takeNames empties the outbox, and returns what its lists named, in order, as in "key=user:1".
func (w *world) takeNames() []string {
	w.Helper()
	var names []string
	for line := range strings.Lines(w.text("SELECT name FROM gorge_outbox")) {
		for item := range strings.SplitSeq(strings.TrimSuffix(line, "\n"), " ") {
			name, err := url.PathUnescape(item)
			w.must(err)
			names = append(names, name)
		}
	}
	equal(w, "rows that are no lists", w.rows("kind <> 'list' OR name IS NULL OR name = ''"), 0)
	w.exec("DELETE FROM gorge_outbox")
	slices.Sort(names)
	return names
}

// wantNames runs a statement, which must invalidate these names and no others.
func (w *world) wantNames(s session, statement string, want ...string) {
	w.Helper()
	w.run(s, statement)
	slices.Sort(want)
	if got := slices.Compact(w.takeNames()); !slices.Equal(got, want) {
		w.Fatalf("%.100s named %.200q; want %.200q", statement, got, want)
	}
}

// checker returns an Outbox that applies no rows.
func (w *world) checker(db *sql.DB) *gorgesql.Outbox {
	w.Helper()
	outbox, err := gorgesql.New(db, w.dialect(), w.cache(nil, gorge.WithCacheDeleteDisabled(true)).Node)
	w.must(err)
	w.Cleanup(func() { w.must(outbox.Close()) })
	return outbox
}

func (w *world) quote(identifier string) string {
	mark := `"`
	if w.dialect() == gorgesql.MySQL {
		mark = "`"
	}
	return mark + strings.ReplaceAll(identifier, mark, mark+mark) + mark
}

func TestRuleNamesTheOldRowAndTheNew(t *testing.T) {
	each(t, func(w *world) {
		w.exec(createUsers)
		w.install(userKeys, teamTags, gorgesql.Rule{Table: "users", Keys: []string{"{team}/{id}"}, Tags: []string{"users"}})
		w.wantNames(w.db, "INSERT INTO users VALUES (1, 7, 'Ada'), (-2, NULL, 'Alan')",
			"key=user:1", "key=user:-2", "key=7/1", "tag=team:7", "tag=users")
		w.wantNames(w.db, "UPDATE users SET id = 3, team = 8 WHERE id = 1",
			"key=user:1", "key=user:3", "key=7/1", "key=8/3", "tag=team:7", "tag=team:8", "tag=users")
		w.wantNames(w.db, "UPDATE users SET team = 9 WHERE id = -2", "key=user:-2", "key=9/-2", "tag=team:9", "tag=users")
		w.wantNames(w.db, "UPDATE users SET team = NULL WHERE id = -2", "key=user:-2", "key=9/-2", "tag=team:9", "tag=users")
		w.wantNames(w.db, "UPDATE users SET team = 1 WHERE id = 99")

		w.exec("UPDATE users SET name = 'Grace' WHERE id = 3")
		equal(w, "rows for one change", w.rows(all), 1)
		equal(w, "its names", strings.Join(w.takeNames(), " "), "key=8/3 key=user:3 tag=team:8 tag=users")

		tx, err := w.db.BeginTx(w.Context(), nil)
		w.must(err)
		w.run(tx, "DELETE FROM users")
		w.must(tx.Rollback())
		equal(w, "rows after a rollback", w.rows(all), 0)

		w.wantNames(w.db, "DELETE FROM users", "key=user:3", "key=user:-2", "key=8/3", "tag=team:8", "tag=users")
	})
}

func TestRowWithoutNamesAddsNothing(t *testing.T) {
	each(t, func(w *world) {
		w.exec(createUsers)
		w.install(teamTags)
		w.wantNames(w.db, "INSERT INTO users VALUES (1, NULL, 'Ada')")
	})
}

func TestRelayAppliesAnyColumnValue(t *testing.T) {
	each(t, func(w *world) {
		values := []string{"a b", " ", "Ada", "ada", "ada ", "100%", "%41", "a+b=c", "it's", `back\slash`, "line\nbreak\t", "é世😀", "{id}", "x tag=other", strings.Repeat("% ", 32<<10)}
		if w.dialect() != gorgesql.Postgres {
			values = append(values, "nul\x00 after")
		}
		column := map[gorgesql.Dialect]string{gorgesql.Postgres: "text", gorgesql.MySQL: "longtext", gorgesql.SQLite: "text COLLATE NOCASE"}[w.dialect()]
		w.exec("CREATE TABLE users (n integer, name " + column + ")")
		w.inRedis = w.cache(w.redis.Client(w), gorge.WithL1Disabled(true), gorge.WithMaxKeyBytes(64<<10))
		// No entry can have the last two names, and they must not spoil the list that the others are in.
		for _, value := range append(slices.Clone(values), "", strings.Repeat("é", 32<<10)+"x") {
			w.exec("INSERT INTO users VALUES (0, ?)", value)
		}
		for _, value := range values {
			w.store(value)
		}
		w.store("kept", "other")
		w.install(gorgesql.Rule{Table: "users", Keys: []string{"{name}"}})

		w.exec("UPDATE users SET n = 1")
		w.must(w.replica().startIdle().outbox.Flush(w.Context()))
		w.awaitRows(all, 0)
		w.wantStored(false, values...)
		w.wantStored(true, "kept")

		w.exec("DELETE FROM users WHERE length(name) <> 1")
		w.takeNames()
		w.exec("UPDATE users SET name = 'x'")
		w.takeNames()
		w.wantNames(w.db, "UPDATE users SET name = 'X'", "key=x", "key=X")
	})
}

func TestRuleTextStaysText(t *testing.T) {
	each(t, func(w *world) {
		const odd = `'"` + "`" + `\ %s%I ? $1 $$ $body$ */ /* -- ; é`
		table, column := "T"+odd+"{outbox}", "c"+odd
		w.namespace += odd + "{outbox}"
		columns := []string{column, "select", "items", "r", "new"}
		var definitions []string
		for _, name := range columns {
			definitions = append(definitions, w.quote(name)+" integer")
		}
		w.run(w.db, fmt.Sprintf("CREATE TABLE %s (%s)", w.quote(table), strings.Join(definitions, ", ")))
		rule := gorgesql.Rule{Table: table, Keys: []string{odd + "\x00\xff{{outbox}}{{{" + column + "}}}"}, Tags: []string{"{select}{items}{r}{new}{r}"}}
		w.install(rule)
		w.install(rule)
		w.must(w.checker(w.db).Check(w.Context(), rule))

		key := "key=" + odd + "\x00\xff{outbox}{1}"
		w.run(w.db, "INSERT INTO "+w.quote(table)+" VALUES (1, 2, 3, 4, 5)")
		equal(w, "the namespace", w.text("SELECT namespace FROM gorge_outbox"), w.namespace)
		w.takeNames()
		w.wantNames(w.db, "UPDATE "+w.quote(table)+" SET r = 6", key, "tag=23454", "tag=23656")
		if w.dialect() == gorgesql.Postgres {
			w.wantNames(w.ownSession("SET session_replication_role = replica"), "UPDATE "+w.quote(table)+" SET items = 3", key, "tag=23656")
			w.wantNames(w.db, truncate(w.quote(table)), key, "tag=23656")
		}
	})
}

func TestRulesChange(t *testing.T) {
	each(t, func(w *world) {
		w.exec(createUsers)
		w.exec("INSERT INTO users VALUES (1, 7, 'Ada')")
		w.install(userKeys, teamTags)
		const touch = "UPDATE users SET name = 'Grace'"
		w.wantNames(w.db, touch, "key=user:1", "tag=team:7")

		// A write between any two statements keeps the name that both versions have.
		for _, statement := range w.triggers(gorgesql.Rule{Table: "users", Keys: []string{"user:{id}", "v2:{id}"}}) {
			w.run(w.db, statement)
			for _, write := range []string{touch, "DELETE FROM users", "INSERT INTO users VALUES (1, 7, 'Ada')"} {
				w.exec(write)
				if names := w.takeNames(); !slices.Contains(names, "key=user:1") {
					w.Fatalf("%s named %q, after\n%s", write, names, statement)
				}
			}
		}
		w.exec("ALTER TABLE users DROP COLUMN team")
		w.exec(touch)
		equal(w, "the names", strings.Join(w.takeNames(), " "), "key=user:1 key=v2:1")
	})
}

func TestRulesOfOneTableLeaveTheOthers(t *testing.T) {
	each(t, func(w *world) {
		// The two have the same readable part in their triggers' names.
		long := strings.Repeat("t", 60)
		for _, table := range []string{long + "1", long + "2"} {
			w.exec("CREATE TABLE " + table + " (id integer)")
			w.install(gorgesql.Rule{Table: table, Keys: []string{table[60:] + ":{id}"}})
		}
		w.wantNames(w.db, "INSERT INTO "+long+"1 VALUES (5)", "key=1:5")
		w.wantNames(w.db, "INSERT INTO "+long+"2 VALUES (5)", "key=2:5")
	})
}

func TestNamespacesShareATable(t *testing.T) {
	each(t, func(w *world) {
		w.exec(createUsers)
		w.namespace = "a"
		w.install(userKeys)
		w.namespace = "A"
		w.install(teamTags)
		w.exec("INSERT INTO users VALUES (1, 7, 'Ada')")
		equal(w, "the rows", w.text("SELECT namespace, name FROM gorge_outbox ORDER BY namespace"), "A|tag=team:7\na|key=user:1")
	})
}

func TestReplicasInstallRulesAtOnce(t *testing.T) {
	each(t, func(w *world) {
		w.exec(createUsers)
		w.runAtOnce(w.triggers(userKeys)...)
		w.must(w.checker(w.db).Check(w.Context(), userKeys))
		w.exec("INSERT INTO users VALUES (1, 7, 'Ada')")
		equal(w, "rows", w.rows(all), 1)
	})
}

func TestRuleWithAMissingColumnFailsItsMigration(t *testing.T) {
	each(t, func(w *world) {
		w.exec(createUsers)
		w.install(userKeys)
		_, err := w.db.ExecContext(w.Context(), w.triggers(gorgesql.Rule{Table: "users", Keys: []string{"user:{idd}"}})[0])
		w.wantText(err, "idd")
		w.wantNames(w.db, "INSERT INTO users VALUES (1, 7, 'Ada')", "key=user:1")
	})
}

func TestRuleNamesASchema(t *testing.T) {
	each(t, func(w *world) {
		schema := "main"
		if w.dialect() != gorgesql.SQLite {
			schema = fmt.Sprintf("Other */ `\"'%s", w.namespace)
			w.run(w.db, "CREATE SCHEMA "+w.quote(schema))
		}
		table := w.quote(schema) + ".users"
		w.run(w.db, "CREATE TABLE "+table+" (id integer, team integer)")
		w.install(gorgesql.Rule{Table: schema + ".users", Tags: teamTags.Tags})
		rule := gorgesql.Rule{Table: schema + ".users", Keys: userKeys.Keys}
		w.install(rule)
		w.must(w.checker(w.db).Check(w.Context(), rule))
		w.wantNames(w.db, "INSERT INTO "+table+" VALUES (1, 7)", "key=user:1")
	})
}

func TestRulesFollowATableThatWasSwapped(t *testing.T) {
	each(t, func(w *world) {
		w.exec(createUsers)
		w.install(userKeys)
		w.run(w.db, "ALTER TABLE users RENAME TO old_users", "CREATE TABLE users (id integer)")
		outbox := w.checker(w.db)
		w.wantText(outbox.Check(w.Context(), userKeys), "missing")
		w.install(userKeys)
		w.must(outbox.Check(w.Context(), userKeys))
		w.wantNames(w.db, "INSERT INTO users VALUES (1)", "key=user:1")
	})
}

func TestMariaDBNamesAreTheBytesThatGoWrites(t *testing.T) {
	on(t, dbtest.MariaDB, func(w *world) {
		const id = "6ccd780c-baba-1026-9564-5b8c656024db"
		w.exec(`CREATE TABLE things (l varchar(9) CHARSET latin1, s text CHARSET sjis, u char(9) CHARSET utf16, b varbinary(9),
			z int(5) ZEROFILL, big bigint unsigned, id uuid, e enum('é') CHARSET latin1)`)
		migrator := w.ownSession("SET NAMES latin1", "SET sql_mode = 'ANSI,NO_BACKSLASH_ESCAPES,STRICT_ALL_TABLES'")
		rule := gorgesql.Rule{Table: "things", Keys: []string{"é:{l}", "{s}{u}{b}", "{z}", "{big}", "{id}", "{e}"}}
		w.run(migrator, w.triggers(rule)...)
		w.must(w.checker(w.db).Check(w.Context(), rule))
		want := []string{"key=é:café %", "key=世界ü \xff\x00", "key=42", "key=18446744073709551615", "key=" + id, "key=é"}
		w.wantNames(w.db, "INSERT INTO things VALUES ('café %', '世界', 'ü', x'20ff00', 42, 18446744073709551615, '"+id+"', 'é')", want...)
		w.wantNames(w.ownSession("SET NAMES latin1", "SET sql_mode = 'PAD_CHAR_TO_FULL_LENGTH'", "USE information_schema"),
			"DELETE FROM "+w.text("SELECT DATABASE()")+".things", want...)
	})
}
