package gorgesql

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"log/slog"
	"reflect"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/gorgetest"
	"github.com/gorgecache/gorge/internal/access"
	"github.com/gorgecache/gorge/internal/bubble"
	"github.com/gorgecache/gorge/invalidation"
)

var (
	// onePoll leaves a relay only the poll that it makes at its start.
	onePoll = WithPollInterval(time.Hour)
	// wholeIntervals is the tests' default: polls come a whole number of intervals after the start.
	wholeIntervals Option = func(s *settings) { s.pollPhase = 0 }
	errInjected           = errors.New("injected by the test")
)

// A world is one test's table and Redis, on the fake clock.
type world struct {
	*testing.T
	database *memoryDatabase
	fleet    *gorgetest.Fleet
	// inRedis reads Redis alone.
	inRedis *gorge.Cache[string]
}

func inWorld(t *testing.T, test func(w *world)) {
	t.Helper()
	bubble.Test(t, func(t *testing.T) {
		w := &world{T: t, database: &memoryDatabase{rows: map[int64]*storedRow{}, writers: map[int64]bool{}}, fleet: gorgetest.NewFleet(t)}
		w.inRedis = w.view(w.fleet.Node(gorge.WithL1Disabled(true)))
		test(w)
	})
}

func (w *world) view(node *gorge.Node) *gorge.Cache[string] {
	w.Helper()
	cache, err := gorge.For[string](node)
	must(w, err)
	return cache
}

// insert commits a row as another program would.
func (w *world) insert(kind string, names ...string) {
	for _, name := range names {
		_, commit := w.database.begin(newRow{kind: kind, name: name})
		commit()
	}
}

func (w *world) wantRows(want Backlog) {
	w.Helper()
	equal(w, "the table", w.database.count(), want)
}

func (w *world) claimedRows() (n int) {
	w.database.each(func(r *storedRow) {
		if r.claim != 0 {
			n++
		}
	})
	return n
}

// store puts entries with the value "old" in Redis.
func (w *world) store(keys ...string) {
	w.Helper()
	for _, key := range keys {
		must(w, w.inRedis.Set(w.Context(), key, "old", time.Hour))
	}
	w.fleet.Settle()
}

func (w *world) wantStored(want bool, keys ...string) {
	w.Helper()
	for _, key := range keys {
		_, err := w.inRedis.Get(w.Context(), key)
		if !errors.Is(err, gorge.ErrMiss) || errors.Is(err, gorge.ErrUnavailable) {
			must(w, err)
		}
		equal(w, "Redis has "+key, err == nil, want)
	}
}

// A replica is a node and its outbox, which is nil until start.
//
// Its steps are the calls of its table's methods, those of memoryDriver, and for each write to the
// cache "write" and then "write reply". A test can count the steps, hold them, and make them fail.
type replica struct {
	*gorge.Cache[string]
	w      *world
	outbox *Outbox
	log    lines
	steps  lines
	// writes has the names of each write, with spaces between them.
	writes lines

	mu    sync.Mutex
	hooks map[string]func(context.Context) error
}

func (w *world) replica(opts ...gorge.Option) *replica {
	return w.replicaOn(w.fleet.Node(opts...))
}

func (w *world) replicaWithoutRedis() *replica {
	node, err := gorge.NewNode(nil)
	must(w, err)
	w.Cleanup(func() { must(w, node.Close()) })
	return w.replicaOn(node)
}

func (w *world) replicaOn(node *gorge.Node) *replica {
	return &replica{Cache: w.view(node), w: w, hooks: map[string]func(context.Context) error{}}
}

// start returns once the first poll has ended, or is held.
func (r *replica) start(opts ...Option) *replica {
	r.w.Helper()
	s, err := newSettings(append([]Option{wholeIntervals}, opts...))
	must(r.w, err)
	node := access.Of(r.Node)
	watched := node
	watched.Logger = slog.New(slog.NewTextHandler(&r.log, nil))
	watched.InvalidateOnce = func(ctx context.Context, changes ...invalidation.Change) error {
		return r.write(ctx, changes, func() error { return node.InvalidateOnce(ctx, changes...) })
	}
	watched.Offer = func(ctx context.Context, changes ...invalidation.Change) (dropped bool, err error) {
		err = r.write(ctx, changes, func() (err error) {
			dropped, err = node.Offer(ctx, changes...)
			return err
		})
		return dropped, err
	}
	db := sql.OpenDB(memoryDriver{before: r.step})
	r.outbox = start(db, memoryTable{memoryDatabase: r.w.database, before: r.step}, r.Node, watched, s)
	r.w.Cleanup(func() {
		_ = r.outbox.Close() // fails if the test left the node distrusting Redis
		must(r.w, db.Close())
	})
	synctest.Wait()
	return r
}

func (r *replica) write(ctx context.Context, changes []invalidation.Change, send func() error) error {
	var names []string
	for _, change := range changes {
		names = append(names, change.Names...)
	}
	r.writes.add(strings.Join(names, " "))
	if err := r.step(ctx, "write"); err != nil {
		return err
	}
	if err := send(); err != nil {
		return err
	}
	return r.step(ctx, "write reply")
}

func (r *replica) step(ctx context.Context, name string) error {
	r.steps.add(name)
	r.mu.Lock()
	hook := r.hooks[name]
	r.mu.Unlock()
	if hook != nil {
		if err := hook(ctx); err != nil {
			return err
		}
	}
	return ctx.Err()
}

// on calls hook before each step of that name. A nil hook ends that.
func (r *replica) on(step string, hook func(context.Context) error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.hooks[step] = hook
}

func (r *replica) fail(step string) (heal func()) {
	r.on(step, func(context.Context) error { return errInjected })
	return func() { r.on(step, nil) }
}

// hold stops the next step of that name. Its release checks that the step was reached, and lets all work run on.
func (r *replica) hold(step string) (release func()) {
	released := make(chan struct{})
	r.on(step, func(ctx context.Context) error {
		r.on(step, nil)
		select {
		case released <- struct{}{}:
		case <-ctx.Done():
		}
		return nil
	})
	return func() {
		r.w.Helper()
		select {
		case <-released:
		default:
			r.w.Fatalf("the replica is not waiting at %q", step)
		}
		synctest.Wait()
	}
}

func (r *replica) count(step string) int {
	return len(slices.DeleteFunc(r.steps.all(), func(name string) bool { return name != step }))
}

func (r *replica) wantWrites(want ...string) {
	r.w.Helper()
	equal(r.w, "the writes", r.writes.all(), want)
}

func (r *replica) commit(changes ...invalidation.Change) error {
	return r.outbox.InTx(r.w.Context(), nil, func(tx *Tx) error {
		tx.Invalidate(changes...)
		return nil
	})
}

func (r *replica) flush() error { return r.outbox.Flush(r.w.Context()) }

// fetch reads key, with a loader that returns value.
func (r *replica) fetch(key, value string) string {
	r.w.Helper()
	got, err := r.Fetch(r.w.Context(), key, time.Hour, func(context.Context) (string, error) { return value, nil })
	must(r.w, err)
	synctest.Wait()
	return got
}

// inBackground returns once fn has ended, or is blocked.
func inBackground(fn func() error) <-chan error {
	result := make(chan error, 1)
	go func() { result <- fn() }()
	synctest.Wait()
	return result
}

// sleep lets d pass, and the work that is then due run.
func sleep(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

func numbered(name string, n int) []string {
	names := make([]string, n)
	for i := range names {
		names[i] = fmt.Sprintf("%s%d.", name, i)
	}
	return names
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantError(t testing.TB, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Fatalf("got the error %v; want %v", err, want)
	}
}

func equal[T any](t testing.TB, what string, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Fatalf("%s: got %.300s; want %.300s", what, fmt.Sprintf("%+v", got), fmt.Sprintf("%+v", want))
	}
}

// lines is a list of strings that is safe for concurrent use.
type lines struct {
	mu   sync.Mutex
	list []string
}

func (l *lines) Write(p []byte) (int, error) {
	l.add(string(p))
	return len(p), nil
}

func (l *lines) add(line string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.list = append(l.list, line)
}

func (l *lines) all() []string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return slices.Clone(l.list)
}

func (l *lines) containing(text string) int {
	return len(slices.DeleteFunc(l.all(), func(line string) bool { return !strings.Contains(line, text) }))
}
