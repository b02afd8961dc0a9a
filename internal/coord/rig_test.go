package coord

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/gorgecache/gorge/internal/format"
	"github.com/gorgecache/gorge/internal/tasks"
	"github.com/gorgecache/gorge/internal/waiters"
)

// These tests run in synctest bubbles, where time passes only while every goroutine waits.

const timeout = time.Second

var errSilent = errors.New("no reply")

// A fakeRedis is a memoryStore that counts scripts, and that can go silent.
type fakeRedis struct {
	*memoryStore

	mu      sync.Mutex
	scripts int
	silent  bool
	latency time.Duration

	clustered atomic.Bool
	// unsubscribed is what the nodes have noticed, which can lag behind silent.
	unsubscribed atomic.Bool
}

func newFakeRedis() *fakeRedis {
	began := time.Now()
	now := func() time.Duration { return time.Since(began) }
	hearing := func() bool { return true }
	return &fakeRedis{memoryStore: newMemoryStore(now, waiters.New(50*time.Millisecond, hearing))}
}

func (r *fakeRedis) send(ctx context.Context, scripts int) error {
	r.mu.Lock()
	r.scripts += scripts
	silent := r.silent
	wait := r.latency
	r.mu.Unlock()
	if silent {
		wait = timeout
	}
	switch {
	case !tasks.Sleep(ctx, wait, nil):
		return ctx.Err()
	case silent:
		return errSilent
	}
	return nil
}

func (r *fakeRedis) Lock(ctx context.Context, action LockAction, name string, holder format.Holder, life time.Duration) (LockResult, error) {
	if err := r.send(ctx, 1); err != nil {
		return LockResult{}, err
	}
	return r.memoryStore.Lock(ctx, action, name, holder, life)
}

func (r *fakeRedis) Wait(ctx context.Context, name string, holder format.Holder, life, _ time.Duration) (LockResult, error) {
	return r.Lock(ctx, awaitLock, name, holder, life)
}

func (r *fakeRedis) Tally(ctx context.Context, tallies []Tally) {
	err := r.send(ctx, len(tallies))
	if err == nil {
		r.memoryStore.Tally(ctx, tallies)
		return
	}
	for i := range tallies {
		tallies[i].Err = err
	}
}

func (*fakeRedis) NotifyOnce(context.Context, []string) error   { return nil }
func (*fakeRedis) Abandon(string, format.Holder, time.Duration) {}
func (*fakeRedis) FreeAbandoned(context.Context)                {}
func (*fakeRedis) FreeAbandonedNow() error                      { return nil }

func (r *fakeRedis) IsSharded() bool { return r.clustered.Load() }

func (r *fakeRedis) trouble() error {
	if r.unsubscribed.Load() {
		return errSilent
	}
	return nil
}

func (r *fakeRedis) setSilent(silent bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.silent = silent
}

// takeScripts returns the number of scripts since the last call.
func (r *fakeRedis) takeScripts() int {
	r.mu.Lock()
	defer r.mu.Unlock()
	scripts := r.scripts
	r.scripts = 0
	return scripts
}

// evict drops a lock without a message.
func (r *fakeRedis) evict(name string) {
	r.memoryStore.mu.Lock()
	defer r.memoryStore.mu.Unlock()
	r.locks.remove(key{name: name})
}

type node struct {
	*Coordinator
	close func() error
}

func (r *fakeRedis) node(t *testing.T, rateLimitSync time.Duration) node {
	life, end := context.WithCancel(context.Background())
	group := new(tasks.Group)
	c := New(Config{
		Redis: r, Trouble: r.trouble, Waiters: r.waiters,
		Sync: func(context.Context) error { return nil }, DropL1: func() {},
		RateLimitSync: rateLimitSync, Now: r.now, Life: life, Tasks: group,
	})
	n := node{c, sync.OnceValue(func() error {
		end()
		group.Close(timeout)
		return c.Close()
	})}
	t.Cleanup(func() { _ = n.close() }) // the tests that care have checked it
	return n
}

func (n node) hold(t *testing.T, name string, life time.Duration) *Lock {
	t.Helper()
	lock := n.NewLock(name)
	is(t, lock.Try(t.Context(), life), nil)
	return lock
}

// start runs count calls, and returns a function that waits for their errors.
func start(count int, call func(i int) error) (wait func() []error) {
	failures := make([]error, count)
	var group sync.WaitGroup
	for i := range count {
		group.Go(func() { failures[i] = call(i) })
	}
	return func() []error {
		group.Wait()
		return failures
	}
}

func is(t *testing.T, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Fatalf("got the error %v, want %v", err, want)
	}
}

func allAre(t *testing.T, failures []error, want error) {
	t.Helper()
	for _, err := range failures {
		is(t, err, want)
	}
}

func equal[V comparable](t *testing.T, what string, got, want V) {
	t.Helper()
	if got != want {
		t.Fatalf("%s: got %v, want %v", what, got, want)
	}
}
