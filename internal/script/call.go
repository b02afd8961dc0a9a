package script

import (
	"context"
	"errors"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/gorgecache/gorge"
)

// A Call is one that a node has begun. It may be waiting for a packet that is held.
type Call struct {
	t      *testing.T
	name   string
	cancel context.CancelFunc
	done   chan struct{}
	result gorge.Result[string]
	err    error
}

func (s *Script) begin(name string, call func(context.Context) (gorge.Result[string], error)) *Call {
	ctx, cancel := context.WithCancel(s.t.Context())
	c := &Call{t: s.t, name: name, cancel: cancel, done: make(chan struct{})}
	go func() {
		defer close(c.done)
		c.result, c.err = call(ctx)
	}()
	synctest.Wait()
	return c
}

// Wait returns the call's results. It lets time pass if the call needs that, as for a timeout.
func (c *Call) Wait() (string, error) {
	c.t.Helper()
	select {
	case <-c.done:
		synctest.Wait()
	case <-time.After(patience):
		c.t.Fatalf("%s has not returned within %v", c.name, patience)
	}
	return c.result.Value, c.err
}

// Succeeds waits for the call, and expects no error.
func (c *Call) Succeeds() {
	c.t.Helper()
	c.Fails(nil)
}

// Fails waits for the call, and expects an error that matches want.
func (c *Call) Fails(want error) {
	c.t.Helper()
	if value, err := c.Wait(); !errors.Is(err, want) {
		c.t.Fatalf("%s returned %q and the error %v, want the error %v", c.name, value, err, want)
	}
}

// FailsSaying waits for the call, and expects an error that has text in it.
func (c *Call) FailsSaying(text string) {
	c.t.Helper()
	if value, err := c.Wait(); err == nil || !strings.Contains(err.Error(), text) {
		c.t.Fatalf("%s returned %q and the error %v, want an error that says %q", c.name, value, err, text)
	}
}

// Returns waits for the call, and expects a value.
func (c *Call) Returns(want string) {
	c.t.Helper()
	if value, err := c.Wait(); value != want || err != nil {
		c.t.Fatalf("%s returned %q and the error %v, want %q", c.name, value, err, want)
	}
}

// ReturnsStale waits for a Fetch, and expects a value that is marked as stale.
func (c *Call) ReturnsStale(want string) {
	c.t.Helper()
	c.Returns(want)
	if !c.result.Stale {
		c.t.Fatalf("%s returned %+v, want it marked as stale", c.name, c.result)
	}
}

func (c *Call) returnsFrom(want string, source gorge.Source) {
	c.t.Helper()
	c.Returns(want)
	if c.result.Source != source || c.result.Stale {
		c.t.Fatalf("%s returned %+v, want a live value from %v", c.name, c.result, source)
	}
}

// IsWaiting expects that the call has not returned yet.
func (c *Call) IsWaiting() {
	c.t.Helper()
	select {
	case <-c.done:
		c.t.Fatalf("%s has already returned %q and the error %v", c.name, c.result.Value, c.err)
	default:
	}
}

// Cancel ends the call's context.
func (c *Call) Cancel() *Call {
	c.cancel()
	synctest.Wait()
	return c
}
