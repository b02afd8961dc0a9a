package coherence

import (
	"context"
	"sync"
	"sync/atomic"

	"github.com/gorgecache/gorge"
)

type (
	result = gorge.Result[string]
	loader = func(context.Context) (string, error)
)

func returning(value string) loader {
	return func(context.Context) (string, error) { return value, nil }
}

func failing(err error) loader {
	return func(context.Context) (string, error) { return "", err }
}

func addingTag(tag string, load loader) loader {
	return func(ctx context.Context) (string, error) {
		gorge.AddTags(ctx, tag)
		return load(ctx)
	}
}

func uncached(load loader) loader {
	return func(ctx context.Context) (string, error) {
		gorge.SetTTL(ctx, 0)
		return load(ctx)
	}
}

// A gate holds loaders, whatever their contexts say, until it is opened.
type gate struct {
	w       *world
	loads   atomic.Int64
	reached chan struct{}
	opened  chan struct{}
	open    func()
}

func (w *world) gate() *gate {
	g := &gate{w: w, reached: make(chan struct{}), opened: make(chan struct{})}
	g.open = sync.OnceFunc(func() { close(g.opened) })
	context.AfterFunc(w.Context(), g.open)
	return g
}

func (g *gate) pass() {
	if g.loads.Add(1) == 1 {
		close(g.reached)
	}
	<-g.opened
}

// before returns a loader that stops at the gate, and then runs load.
func (g *gate) before(load loader) loader {
	return func(ctx context.Context) (string, error) {
		g.pass()
		return load(ctx)
	}
}

func (g *gate) wait() {
	g.w.Helper()
	g.w.await("a loader has begun", g.reached)
}

// A call is an operation that runs beside the test.
type call struct {
	w      *world
	cancel context.CancelFunc
	// engaged is closed once the call waits for something, or has returned.
	engaged, done chan struct{}
	got           result
	err           error
}

// A watchedContext tells when a call first waits. By then a read has chosen its flight.
type watchedContext struct {
	context.Context
	waiting func()
}

func (c watchedContext) Done() <-chan struct{} {
	c.waiting()
	return c.Context.Done()
}

// begin returns once op is waiting for Redis or for a flight, or has returned.
func (w *world) begin(op func(context.Context) (result, error)) *call {
	w.Helper()
	ctx, cancel := context.WithCancel(w.Context())
	c := &call{w: w, cancel: cancel, engaged: make(chan struct{}), done: make(chan struct{})}
	engage := sync.OnceFunc(func() { close(c.engaged) })
	go func() {
		defer engage()
		defer close(c.done)
		c.got, c.err = op(watchedContext{ctx, engage})
	}()
	w.await("the call is under way", c.engaged)
	return c
}

func (n *node) goFetch(key string, load loader, tags ...string) *call {
	n.w.Helper()
	return n.w.begin(func(ctx context.Context) (result, error) { return n.FetchResult(ctx, key, long, load, tags...) })
}

func (n *node) goGet(key string) *call {
	n.w.Helper()
	return n.w.begin(func(ctx context.Context) (result, error) {
		value, err := n.Get(ctx, key)
		return result{Value: value}, err
	})
}

func (w *world) goDo(op func(context.Context) error) *call {
	w.Helper()
	return w.begin(func(ctx context.Context) (result, error) { return result{}, op(ctx) })
}

func (n *node) goWrite(change write) *call {
	n.w.Helper()
	return n.w.goDo(func(ctx context.Context) error { return change.do(ctx, n) })
}

func (n *node) goSet(key, value string) *call {
	n.w.Helper()
	return n.w.goDo(func(ctx context.Context) error { return n.Set(ctx, key, value, long) })
}

// wait returns the call's error.
func (c *call) wait() error {
	c.w.Helper()
	c.w.await("the call has returned", c.done)
	return c.err
}

// result waits for the call to succeed.
func (c *call) result() result {
	c.w.Helper()
	c.w.must(c.wait())
	return c.got
}

func (c *call) want(value string) {
	c.w.Helper()
	equal(c.w, "the call's value", c.result().Value, value)
}

// A slowLoad is a Fetch whose loader has begun and is stopped at a gate.
type slowLoad struct {
	*call
	*gate
}

func (n *node) block(key string, load loader, tags ...string) slowLoad {
	n.w.Helper()
	g := n.w.gate()
	c := n.goFetch(key, g.before(load), tags...)
	g.wait()
	return slowLoad{c, g}
}

// finish lets the loader go on, and returns the Fetch's error.
func (s slowLoad) finish() error {
	s.call.w.Helper()
	s.open()
	return s.call.wait()
}

// goWait begins a Fetch of a key that another node is loading, and returns once Redis has told it to wait.
func (n *node) goWait(key string, load loader, tags ...string) *call {
	n.w.Helper()
	asked := n.link.HoldReply(n.w.script(key))
	c := n.goFetch(key, load, tags...)
	asked.Release(n.w.T)
	return c
}

func (c *call) wantStale(value string) {
	c.w.Helper()
	if got := c.result(); got.Value != value || !got.Stale {
		c.w.Fatalf("got %+v, want %q marked as stale", got, value)
	}
}
