// Package script lets a test force a race between nodes, as a short list of steps with no sleep:
//
//	script.Run(t, func(s *script.Script) {
//		a, b := s.Node(), s.Node()
//		store := a.Hold(script.Store("old"))
//		fetch := a.Fetch("k", "old")
//		b.Delete("k").Succeeds()
//		store.Release()
//		fetch.Returns("old")
//		b.Get("k").Fails(gorge.ErrMiss)
//	})
//
// Each step returns once every goroutine is blocked, so it has had all the effect that it can have. The clock is
// fake, and moves only in Pass, or while a step waits for the result of a call. Only tests import this package.
package script

import (
	"errors"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/gorgecache/gorge/internal/bubble"
	"github.com/gorgecache/gorge/internal/memredis"
)

// A Script is one race: a Redis, its nodes, and a fake clock.
type Script struct {
	t     *testing.T
	redis *memredis.Server
	holds []*Hold
}

// Run takes the steps, and then closes the nodes. It fails the test if a hold has caught nothing, since the race was then not forced.
func Run(t *testing.T, steps func(*Script)) {
	t.Helper()
	bubble.Test(t, func(t *testing.T) {
		s := &Script{t: t, redis: memredis.NewServer(t)}
		steps(s)
		for _, h := range s.holds {
			h.mustHaveCaught()
		}
	})
}

// Pass moves the clock.
func (s *Script) Pass(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

// Snapshot copies Redis's data. After restore, a server that has only those takes its place, as after a crash or a failover.
func (s *Script) Snapshot() (restore func()) {
	data := s.redis.Snapshot()
	return func() {
		s.redis.Restart(data)
		synctest.Wait()
	}
}

// RestartEmpty replaces Redis by a server that has no data.
func (s *Script) RestartEmpty() {
	s.redis.Restart(memredis.Snapshot{})
	synctest.Wait()
}

// These are parts of the names of Redis keys, for Evict.
const (
	Markers = ":m#"
	Clocks  = ":k#"
)

// Entry is part of the name of a key's entry, for Evict.
func Entry(key string) string { return ":e#" + key }

// Evict removes the Redis keys that have one of parts in their names. It fails the test if there is none.
func (s *Script) Evict(parts ...string) {
	s.t.Helper()
	for _, part := range parts {
		keys := slices.DeleteFunc(s.redis.Keys(), func(key string) bool { return !strings.Contains(key, part) })
		if len(keys) == 0 {
			s.t.Fatalf("there is no key with %q to evict", part)
		}
		for _, key := range keys {
			s.redis.Evict(key)
		}
	}
}

// A Call is one that a node has begun. It may be waiting for a packet that is held.
type Call struct {
	t     *testing.T
	name  string
	done  chan struct{}
	value string
	err   error
}

// await lets time pass if the call needs that, as for a timeout.
func (c *Call) await() {
	c.t.Helper()
	select {
	case <-c.done:
		synctest.Wait()
	case <-time.After(time.Minute):
		c.t.Fatalf("%s has not returned within a minute", c.name)
	}
}

// Succeeds waits for the call, and expects no error.
func (c *Call) Succeeds() {
	c.t.Helper()
	c.Fails(nil)
}

// Fails waits for the call, and expects an error that matches want.
func (c *Call) Fails(want error) {
	c.t.Helper()
	c.await()
	if !errors.Is(c.err, want) {
		c.t.Fatalf("%s returned %q and the error %v, want the error %v", c.name, c.value, c.err, want)
	}
}

// Returns waits for the call, and expects a value.
func (c *Call) Returns(want string) {
	c.t.Helper()
	c.await()
	if c.value != want || c.err != nil {
		c.t.Fatalf("%s returned %q and the error %v, want %q", c.name, c.value, c.err, want)
	}
}

// IsWaiting expects that the call has not returned yet.
func (c *Call) IsWaiting() {
	c.t.Helper()
	select {
	case <-c.done:
		c.t.Fatalf("%s has already returned %q and the error %v", c.name, c.value, c.err)
	default:
	}
}
