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
// fake, and moves only in Pass and PassUntil, or while a step waits for the result of a call. Only tests import this package.
package script

import (
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/gorgecache/gorge/internal/bubble"
	"github.com/gorgecache/gorge/internal/memredis"
)

// patience is how long a step waits, on the fake clock, for what must happen.
const patience = time.Minute

// A Script is one race: a Redis, its nodes, and a fake clock.
type Script struct {
	t      *testing.T
	redis  *memredis.Server
	client *redis.Client
	holds  []*Hold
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

// RunAs is Run in a subtest.
func RunAs(t *testing.T, name string, steps func(*Script)) {
	t.Helper()
	t.Run(name, func(t *testing.T) { Run(t, steps) })
}

// T returns the test that the script runs in, for assertions that have no step.
func (s *Script) T() *testing.T { return s.t }

// Pass moves the clock.
func (s *Script) Pass(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

// PassUntil moves the clock in small steps, and stops it once the condition holds.
func (s *Script) PassUntil(what string, holds func() bool) {
	s.t.Helper()
	const step = 50 * time.Millisecond
	for giveUp := time.Now().Add(patience); !holds(); s.Pass(step) {
		if time.Now().After(giveUp) {
			s.t.Fatalf("gave up waiting until %s", what)
		}
	}
}

// AllHave is Has on each of the nodes, after a Sync, and on a new node, which knows only what Redis holds.
func (s *Script) AllHave(key, value string, nodes ...*Node) {
	s.t.Helper()
	for _, n := range append(slices.Clip(nodes), s.Node()) {
		n.Sync().Succeeds()
		n.Has(key, value)
	}
}
