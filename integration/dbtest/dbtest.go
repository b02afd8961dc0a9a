// Package dbtest runs real databases for tests, and breaks them on demand.
//
// GORGE_TEST_DATABASES lists the engines to test, as in "sqlite,postgres,mariadb". The default is
// SQLite alone, which needs no server. The others run as processes on loopback, from the programs
// that scripts/ensure-databases.sh installs, and end with the test binary even if that is killed.
// If an engine that is listed cannot be started, its tests fail.
//
// GORGE_TEST_ISOLATION sets the servers' default level: read-uncommitted, read-committed, repeatable-read or
// serializable. With GORGE_TEST_PGBOUNCER=1, PostgreSQL is reached through PgBouncer in transaction mode.
package dbtest

import (
	"cmp"
	"crypto/rand"
	"database/sql"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	_ "github.com/go-sql-driver/mysql" // the driver "mysql"
	_ "github.com/jackc/pgx/v5/stdlib" // the driver "pgx"
	_ "modernc.org/sqlite"             // the driver "sqlite"

	"github.com/gorgecache/gorge/gorgesql"
)

// patience bounds every wait of this package. It is long, because machines that run tests are busy.
const patience = time.Minute

// An Engine is a kind of database.
type Engine string

// The engines, by their names in GORGE_TEST_DATABASES.
const (
	SQLite   Engine = "sqlite"
	Postgres Engine = "postgres"
	MariaDB  Engine = "mariadb"
)

var engines = map[Engine]struct {
	driver  string
	dialect gorgesql.Dialect
}{
	SQLite:   {"sqlite", gorgesql.SQLite},
	Postgres: {"pgx", gorgesql.Postgres},
	MariaDB:  {"mysql", gorgesql.MySQL},
}

// Dialect returns what gorgesql calls the engine.
func (e Engine) Dialect() gorgesql.Dialect { return engines[e].dialect }

// Engines returns the engines to test.
func Engines(t testing.TB) []Engine {
	t.Helper()
	list := os.Getenv("GORGE_TEST_DATABASES")
	if list == "" {
		return []Engine{SQLite}
	}
	var chosen []Engine
	for name := range strings.SplitSeq(list, ",") {
		if _, known := engines[Engine(name)]; !known {
			t.Fatalf("dbtest: GORGE_TEST_DATABASES has %q, which is not sqlite, postgres or mariadb", name)
		}
		chosen = append(chosen, Engine(name))
	}
	return chosen
}

// A Database is an empty database that belongs to one test. Another process can open it from its exported fields.
type Database struct {
	Engine Engine
	DSN    string
	// DirectDSN passes no pooler. It is for what needs a session, such as LISTEN.
	DirectDSN string

	// private is the server, if no other test uses it.
	private *server
}

var shared = struct {
	sync.Mutex
	servers map[Engine]*server
}{servers: map[Engine]*server{}}

// New returns a database on the engine's shared server, which it starts on first use.
func New(t testing.TB, engine Engine) *Database {
	t.Helper()
	if engine == SQLite {
		return newSQLite(t)
	}
	shared.Lock()
	defer shared.Unlock()
	if shared.servers[engine] == nil {
		s, err := newServer(engine)
		must(t, err)
		shared.servers[engine] = s
	}
	return newDatabase(t, shared.servers[engine])
}

// Start returns a database on a server of its own, which [Database.Fail] may break.
func Start(t testing.TB, engine Engine) *Database {
	t.Helper()
	if engine == SQLite {
		return newSQLite(t)
	}
	s, err := newServer(engine)
	must(t, err)
	t.Cleanup(s.remove)
	d := newDatabase(t, s)
	d.private = s
	return d
}

func newSQLite(t testing.TB) *Database {
	const options = "?_pragma=busy_timeout(30000)&_pragma=journal_mode(wal)&_pragma=synchronous(off)&_pragma=foreign_keys(1)&_txlock=immediate"
	dsn := "file:" + filepath.Join(t.TempDir(), "test.db") + options
	return &Database{Engine: SQLite, DSN: dsn, DirectDSN: dsn}
}

func newDatabase(t testing.TB, s *server) *Database {
	t.Helper()
	name := "test_" + strings.ToLower(rand.Text()[:12])
	must(t, s.exec("CREATE DATABASE "+name))
	return &Database{Engine: s.engine, DSN: cmp.Or(s.pooler, s).dsn(name), DirectDSN: s.dsn(name)}
}

// Connect returns a new pool, which the caller closes.
func (d *Database) Connect() (*sql.DB, error) { return sql.Open(engines[d.Engine].driver, d.DSN) }

// Open returns a new pool, which is closed with the test.
func (d *Database) Open(t testing.TB) *sql.DB {
	t.Helper()
	db, err := d.Connect()
	must(t, err)
	t.Cleanup(func() { must(t, db.Close()) })
	return db
}

// Fail crashes the server of a database from [Start], and returns the function that restarts it.
// SQLite has no server, so its way to fail is to refuse writes: Fail holds its write lock.
func (d *Database) Fail(t testing.TB) (restore func()) {
	t.Helper()
	if d.Engine == SQLite {
		tx, err := d.Open(t).Begin()
		must(t, err)
		return func() { must(t, tx.Rollback()) }
	}
	if d.private == nil {
		t.Fatal("dbtest: Fail needs a database from Start")
	}
	d.private.crash()
	return func() {
		must(t, d.private.start())
		must(t, d.awaitReachable())
	}
}

// awaitReachable waits for a pooler to try the server again.
func (d *Database) awaitReachable() error {
	db, err := d.Connect()
	if err != nil {
		return err
	}
	for giveUp := time.Now().Add(patience); ; time.Sleep(50 * time.Millisecond) {
		if _, err := db.Exec("SELECT 1"); err == nil || time.Now().After(giveUp) {
			return errors.Join(err, db.Close())
		}
	}
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatalf("dbtest: %v", err)
	}
}
