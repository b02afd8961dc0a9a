package outbox_test

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/go-sql-driver/mysql"
	"github.com/redis/go-redis/v9"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/gorgesql"
	"github.com/gorgecache/gorge/integration/dbtest"
	"github.com/gorgecache/gorge/integration/redistest"
	"github.com/gorgecache/gorge/invalidation"
)

func TestMain(m *testing.M) {
	_ = mysql.SetLogger(&mysql.NopLogger{}) // fails only for a nil logger
	if plan := os.Getenv(envWriterPlan); plan != "" {
		runWriter(plan)
	}
	redistest.Main(m)
}

const patience = time.Minute

var (
	quickPolls = gorgesql.WithPollInterval(10 * time.Millisecond)
	// onePoll leaves a relay only the poll that it makes at its start.
	onePoll = gorgesql.WithPollInterval(time.Hour)
)

// A world is one test's database, with the outbox's table, and its namespace in Redis.
type world struct {
	*testing.T
	database  *dbtest.Database
	db        *sql.DB
	redis     *redistest.Deployment
	namespace string
	// inRedis reads Redis alone.
	inRedis *gorge.Cache[string]
}

// each runs test on every engine, beside other tests.
func each(t *testing.T, test func(w *world)) {
	t.Parallel()
	eachOf(t, dbtest.Engines(t), test)
}

func eachOf(t *testing.T, engines []dbtest.Engine, test func(w *world)) {
	for _, engine := range engines {
		t.Run(string(engine), func(t *testing.T) {
			test(newWorld(t, dbtest.New(t, engine), redistest.Shared(t, redistest.Single)))
		})
	}
}

func newWorld(t *testing.T, database *dbtest.Database, deployment *redistest.Deployment) *world {
	w := &world{T: t, database: database, db: database.Open(t), redis: deployment, namespace: redistest.Namespace()}
	w.exec(gorgesql.Schema(w.dialect()))
	w.inRedis = w.cache(deployment.Client(t), gorge.WithL1Disabled(true))
	return w
}

func (w *world) dialect() gorgesql.Dialect { return w.database.Engine.Dialect() }

func (w *world) cache(client redis.UniversalClient, opts ...gorge.Option) *gorge.Cache[string] {
	w.Helper()
	defaults := []gorge.Option{gorge.WithNamespace(w.namespace), gorge.WithRedisTimeout(patience), gorge.WithMaxStaleness(4 * patience)}
	cache, err := gorge.New[string](client, append(defaults, opts...)...)
	w.must(err)
	w.Cleanup(func() { _ = cache.Close() }) // fails if the test left Redis cut off
	return cache
}

// A replica is a node with its own way to Redis and to the database. Its outbox is nil until start.
type replica struct {
	*gorge.Cache[string]
	w      *world
	link   *redistest.Link
	db     *sql.DB
	outbox *gorgesql.Outbox
	log    *lines
	// sent has the statements that the replica has sent, but for those of isSetUp.
	sent *lines

	mu    sync.Mutex
	hooks dbtest.Hooks
}

func (w *world) replica(opts ...gorge.Option) *replica {
	link := w.redis.Link(w)
	r := w.replicaOn(link.Client(w, func(o *redis.UniversalOptions) { o.DialerRetries = 1 }), opts...)
	r.link = link
	return r
}

// replicaOn gives the replica a pool of one connection, which is the hardest case.
func (w *world) replicaOn(client redis.UniversalClient, opts ...gorge.Option) *replica {
	r := &replica{w: w, log: &lines{}, sent: &lines{}}
	r.Cache = w.cache(client, append(opts, gorge.WithLogger(slog.New(slog.NewTextHandler(r.log, nil))))...)
	var err error
	r.db, err = w.database.ConnectWith(dbtest.Hooks{Statement: r.onStatement, Query: r.onQuery, Commit: r.onCommit})
	w.must(err)
	r.db.SetMaxOpenConns(1)
	w.Cleanup(func() { w.must(r.db.Close()) })
	return r
}

func (r *replica) setHooks(hooks dbtest.Hooks) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.hooks = hooks
}

func (r *replica) currentHooks() dbtest.Hooks {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.hooks
}

// isSetUp matches the statements that find the table, and that begin a transaction of the relay.
var isSetUp = regexp.MustCompile(`^SELECT (set_config|quote_ident|CONCAT)`)

func (r *replica) onStatement(query string) error {
	if !isSetUp.MatchString(query) {
		r.sent.add(query)
	}
	if hook := r.currentHooks().Statement; hook != nil {
		return hook(query)
	}
	return nil
}

func (r *replica) onQuery(query string, args []any) {
	if hook := r.currentHooks().Query; hook != nil {
		hook(query, args)
	}
}

func (r *replica) onCommit(commit func() error) error {
	if hook := r.currentHooks().Commit; hook != nil {
		return hook(commit)
	}
	return commit()
}

// holdStatement stops the replica before its next statement that has text in it.
func (r *replica) holdStatement(text string) (reached <-chan struct{}, release func()) {
	caught, released := make(chan struct{}), make(chan struct{})
	hold := sync.OnceFunc(func() {
		close(caught)
		select {
		case <-released:
		case <-r.w.Context().Done():
		}
	})
	r.setHooks(dbtest.Hooks{Statement: func(query string) error {
		if strings.Contains(query, text) {
			hold()
		}
		return nil
	}})
	return caught, func() { close(released) }
}

func (r *replica) start(opts ...gorgesql.Option) *replica {
	r.w.Helper()
	outbox, err := gorgesql.New(r.db, r.w.dialect(), r.Node, opts...)
	r.w.must(err)
	r.w.Cleanup(func() { _ = outbox.Close() }) // fails if the test left Redis cut off
	r.outbox = outbox
	return r
}

// startIdle returns once the relay has made its only poll, so that all later work is the test's.
func (r *replica) startIdle(opts ...gorgesql.Option) *replica {
	r.w.Helper()
	r.start(append(opts, onePoll)...)
	r.w.eventually("the relay has polled", func() bool { return r.sent.count("SELECT") > 0 && r.db.Stats().InUse == 0 })
	return r
}

// awaitPolls returns once the relay has begun n more polls, or statements of any other kind.
func (r *replica) awaitPolls(n int) {
	r.w.Helper()
	want := r.sent.count("") + n
	r.w.eventually("the relay has polled", func() bool { return r.sent.count("") >= want })
}

func (r *replica) commit(changes ...invalidation.Change) error {
	return r.outbox.InTx(r.w.Context(), nil, func(tx *gorgesql.Tx) error {
		tx.Invalidate(changes...)
		return nil
	})
}

// fetch reads key, with a loader that returns value.
func (r *replica) fetch(key, value string, tags ...string) string {
	r.w.Helper()
	got, err := r.Fetch(r.w.Context(), key, time.Hour, func(context.Context) (string, error) { return value, nil }, tags...)
	r.w.must(err)
	return got
}

func (r *replica) backlog() gorgesql.Backlog {
	r.w.Helper()
	backlog, err := r.outbox.Backlog(r.w.Context())
	r.w.must(err)
	return backlog
}

// store puts an entry in Redis.
func (w *world) store(key string, tags ...string) {
	w.Helper()
	_, err := w.inRedis.Fetch(w.Context(), key, time.Hour, func(context.Context) (string, error) { return "old", nil }, tags...)
	w.must(err)
	w.eventually("the entry is in Redis", func() bool { return w.stored(key) })
}

func (w *world) stored(key string) bool {
	w.Helper()
	_, err := w.inRedis.Get(w.Context(), key)
	if !errors.Is(err, gorge.ErrMiss) || errors.Is(err, gorge.ErrUnavailable) {
		w.must(err)
	}
	return err == nil
}

func (w *world) wantStored(want bool, keys ...string) {
	w.Helper()
	for _, key := range keys {
		if w.stored(key) != want {
			w.Fatalf("Redis has %.40q: %t; want %t", key, !want, want)
		}
	}
}

func (w *world) awaitGone(key string) {
	w.Helper()
	w.eventually(key+" has left Redis", func() bool { return !w.stored(key) })
}

// bind numbers the parameters of query, if the engine wants that.
func bind(engine dbtest.Engine, query string) string {
	for n := 1; engine == dbtest.Postgres && strings.Contains(query, "?"); n++ {
		query = strings.Replace(query, "?", "$"+strconv.Itoa(n), 1)
	}
	return query
}

func (w *world) exec(query string, args ...any) {
	w.Helper()
	_, err := w.db.ExecContext(w.Context(), bind(w.database.Engine, query), args...)
	w.must(err)
}

const insertRow = "INSERT INTO gorge_outbox (namespace, kind, name) VALUES (?, ?, ?)"

// insert adds a row as another program would.
func (w *world) insert(kind, name string) {
	w.Helper()
	w.exec(insertRow, w.namespace, kind, name)
}

// insertMany adds n rows in one statement. Row i is named name and then i modulo distinct.
func (w *world) insertMany(kind, name string, n, distinct int) {
	w.Helper()
	const insert = "INSERT INTO gorge_outbox (namespace, kind, name) "
	w.exec(fmt.Sprintf(map[dbtest.Engine]string{
		dbtest.SQLite:   insert + "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < %[1]d) SELECT ?, ?, ? || (i %% %[2]d) FROM n",
		dbtest.Postgres: insert + "SELECT ?, ?, ? || (i %% %[2]d) FROM generate_series(1, %[1]d) AS i",
		dbtest.MariaDB:  insert + "SELECT ?, ?, CONCAT(?, seq %% %[2]d) FROM seq_1_to_%[1]d",
	}[w.database.Engine], n, distinct), w.namespace, kind, name)
}

// rows counts the table's committed rows that meet a condition.
func (w *world) rows(where string) (n int) {
	w.Helper()
	query := "SELECT count(*) FROM gorge_outbox WHERE " + where
	if w.database.Engine == dbtest.MariaDB {
		tx := w.begin(sql.LevelReadCommitted)
		w.must(errors.Join(tx.QueryRow(query).Scan(&n), tx.Commit()))
		return n
	}
	w.must(w.db.QueryRowContext(w.Context(), query).Scan(&n))
	return n
}

const all = "1 = 1"

func (w *world) awaitRows(where string, want int) {
	w.Helper()
	w.eventually(fmt.Sprintf("%d rows have %s", want, where), func() bool { return w.rows(where) == want })
}

func (w *world) must(err error) {
	w.Helper()
	if err != nil {
		w.Fatal(err)
	}
}

func (w *world) wantError(err, want error) {
	w.Helper()
	if !errors.Is(err, want) {
		w.Fatalf("got the error %v; want %v", err, want)
	}
}

func equal[T comparable](w *world, what string, got, want T) {
	w.Helper()
	if got != want {
		w.Fatalf("%s: got %+v; want %+v", what, got, want)
	}
}

func (w *world) eventually(what string, holds func() bool) {
	w.Helper()
	for giveUp := time.Now().Add(patience); !holds(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(giveUp) {
			w.Fatal("gave up waiting until", what)
		}
	}
}

func receive[T any](w *world, from <-chan T) T {
	w.Helper()
	select {
	case value := <-from:
		return value
	case <-time.After(patience):
		w.Fatal("gave up waiting for a channel")
		panic("unreachable")
	}
}

func inBackground(fn func() error) <-chan error {
	result := make(chan error, 1)
	go func() { result <- fn() }()
	return result
}

// lines collects log records or statements.
type lines struct {
	mu   sync.Mutex
	list []string
	off  bool
}

// keepNone is for a test that measures memory.
func (l *lines) keepNone() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.off = true
}

func (l *lines) Write(p []byte) (int, error) {
	l.add(string(p))
	return len(p), nil
}

func (l *lines) add(line string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if !l.off {
		l.list = append(l.list, line)
	}
}

func (l *lines) with(text string) []string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(l.list), func(line string) bool { return !strings.Contains(line, text) })
}

func (l *lines) count(text string) int { return len(l.with(text)) }
