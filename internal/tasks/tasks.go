// Package tasks keeps count of work in progress, so that Close can wait for it.
package tasks

import (
	"context"
	"sync"
	"time"
)

// A Group is a WaitGroup that refuses new work once it is closed, and whose wait is bounded.
type Group struct {
	mu      sync.Mutex
	running int
	idle    chan struct{} // made by Close
}

// Enter begins a task, unless the Group is closed. The task ends with Leave.
func (g *Group) Enter() bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.idle != nil {
		return false
	}
	g.running++
	return true
}

// Leave ends a task.
func (g *Group) Leave() {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.running--; g.running == 0 && g.idle != nil {
		close(g.idle)
	}
}

// Go runs fn as a task on a goroutine of its own, unless the Group is closed.
func (g *Group) Go(fn func()) bool {
	if !g.Enter() {
		return false
	}
	go func() {
		defer g.Leave()
		fn()
	}()
	return true
}

// Close waits for the tasks, but no longer than patience: they may run code that ignores its context.
// Call it once.
func (g *Group) Close(patience time.Duration) {
	g.mu.Lock()
	g.idle = make(chan struct{})
	running := g.running
	g.mu.Unlock()
	if running > 0 {
		Sleep(context.Background(), patience, g.idle)
	}
}

// Sleep waits for d, or until wake delivers, and reports whether ctx is still alive.
func Sleep(ctx context.Context, d time.Duration, wake <-chan struct{}) bool {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-timer.C:
	case <-wake:
	case <-ctx.Done():
	}
	return ctx.Err() == nil
}

// A Signal wakes one goroutine. Signals that it has not yet taken merge into one.
type Signal chan struct{}

// NewSignal returns a Signal that is not set.
func NewSignal() Signal { return make(Signal, 1) }

// Set never blocks.
func (s Signal) Set() {
	select {
	case s <- struct{}{}:
	default:
	}
}
