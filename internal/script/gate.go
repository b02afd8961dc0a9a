package script

import (
	"context"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"

	"github.com/gorgecache/gorge"
)

// A Gate stops the goroutines that come to it, whatever their contexts say, until it is opened or the script ends.
type Gate struct {
	t        *testing.T
	arrivals atomic.Int64
	opened   chan struct{}
	open     func()
}

// Gate returns a gate that is shut.
func (s *Script) Gate() *Gate {
	g := &Gate{t: s.t, opened: make(chan struct{})}
	g.open = sync.OnceFunc(func() { close(g.opened) })
	context.AfterFunc(s.t.Context(), g.open)
	return g
}

// Enter waits at the gate. It is for a loader or an observer to call.
func (g *Gate) Enter() {
	g.arrivals.Add(1)
	<-g.opened
}

// Before returns a loader that waits at the gate, and then runs load.
func (g *Gate) Before(load Loader) Loader {
	return func(ctx context.Context) (string, error) {
		g.Enter()
		return load(ctx)
	}
}

// Reached expects that so many have come to the gate, whether or not they have gone through.
func (g *Gate) Reached(want int) {
	g.t.Helper()
	if got := int(g.arrivals.Load()); got != want {
		g.t.Fatalf("the gate has been reached %d times, want %d", got, want)
	}
}

// IsReached reports whether anyone has come to the gate.
func (g *Gate) IsReached() bool { return g.arrivals.Load() > 0 }

// Open lets all through, from now on.
func (g *Gate) Open() {
	g.open()
	synctest.Wait()
}

// A SlowFetch is a Fetch whose loader has begun, and has not gone on yet.
type SlowFetch struct {
	*Call
	gate *Gate
}

// SlowFetch begins a Fetch, and expects its loader to start. load runs at Finish.
func (n *Node) SlowFetch(key string, load Loader, tags ...string) SlowFetch {
	n.script.t.Helper()
	gate := n.script.Gate()
	call := n.FetchWith(key, gate.Before(load), tags...)
	gate.Reached(1)
	return SlowFetch{call, gate}
}

// Finish lets the loader go on.
func (f SlowFetch) Finish() *Call {
	f.gate.Open()
	return f.Call
}

// An Observer hears of each operation as it starts. One that waits at a gate stops a call between two of its steps.
type Observer func(context.Context, gorge.Event)

// Start implements [gorge.Observer].
func (o Observer) Start(ctx context.Context, event gorge.Event) (context.Context, func(gorge.Outcome)) {
	o(ctx, event)
	return ctx, nil
}
