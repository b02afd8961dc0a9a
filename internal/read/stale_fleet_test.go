package read_test

import (
	"context"
	"testing"
	"time"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/internal/expect"
	"github.com/gorgecache/gorge/internal/script"
)

// These tests are about expired values that stand in for a load, on nodes that have Redis.

var (
	staleIfError = gorge.WithStaleIfError(script.Long)
	sourceIsDown = script.Failing(script.ErrSource)
)

// loadExpired leaves a value that is past its TTL in both tiers.
func loadExpired(s *script.Script, n *script.Node, key, value string, tags ...string) {
	s.T().Helper()
	n.Do("Fetch of "+key, func(ctx context.Context) (string, error) {
		return n.Cache.Fetch(ctx, key, brief, script.Returning(value), tags...)
	}).Returns(value)
	s.Pass(brief)
}

func TestExpiredValueStandsInForAFailedLoad(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a, local := s.PatientNode(staleIfError), s.LocalNode(staleIfError)
		loadExpired(s, a, "k", "old")
		loadExpired(s, local, "k", "old")
		s.PatientNode().FetchWith("k", sourceIsDown).Fails(script.ErrSource)
		for _, n := range []*script.Node{s.PatientNode(staleIfError), a, local} {
			n.FetchWith("k", sourceIsDown).ReturnsStale("old")
			n.Has("k", script.Nothing)
			expect.Equal(s.T(), n.Cache.Stats().StaleServes, 1)
		}
		a.Loads("k", "new")
	})
}

func TestAStaleValueFromL1WhileRedisIsDown(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a := s.Node(staleIfError)
		loadExpired(s, a, "k", "old")
		a.Cut()
		a.FetchWith("k", sourceIsDown).ReturnsStale("old")
	})
}

func TestAStaleValueHasALimit(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		const window = time.Second
		a := s.PatientNode(gorge.WithStaleIfError(window))
		loadExpired(s, a, "k", "old")
		slow := a.SlowFetch("k", sourceIsDown)
		s.Pass(window)
		slow.Finish().Fails(script.ErrSource)
	})
}

func TestSoftTimeout(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		soft := gorge.WithSoftTimeout(brief)
		a, b := s.PatientNode(staleIfError, soft), s.PatientNode(staleIfError, soft)
		a.SetFor(brief, "k", "old").Succeeds()
		s.Pass(brief)
		slow := a.SlowFetch("k", script.Returning("new"))
		slow.ReturnsStale("old")
		b.Fetch("k", "waiter's").ReturnsStale("old")
		slow.Finish()
		b.Has("k", "new")

		// With nothing at hand the caller waits.
		slow = a.SlowFetch("other", script.Returning("v"))
		s.Pass(2 * brief)
		slow.Finish().Returns("v")
	})
}

func TestValueInvalidatedDuringTheLoadIsNotServedStale(t *testing.T) {
	script.RunEach(t, script.Writes, func(s *script.Script, write script.Write) {
		a, b := s.PatientNode(staleIfError), s.PatientNode()
		loadExpired(s, a, "k", "old", "t")
		slow := a.SlowFetch("k", sourceIsDown)
		b.Write(write).Succeeds()
		slow.Finish().Fails(script.ErrSource)
	})
}

func TestRedisOverrulesAStaleValueFromL1(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a, b := s.PatientNode(staleIfError), s.PatientNode()
		loadExpired(s, a, "k", "old")
		a.Hold(script.Message())
		b.Delete("k").Succeeds()
		a.FetchWith("k", sourceIsDown).Fails(script.ErrSource)
	})
}

// The value is old when the load begins, and too old by the time that it fails.
func TestAStaleValueObeysMaxStaleness(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a, b := s.PatientNode(staleIfError, gorge.WithMaxStaleness(maxStaleness)), s.PatientNode()
		loadExpired(s, a, "k", "old")
		refuseAll(a)
		a.Hold(script.Message())
		b.Delete("k").Succeeds()
		s.Pass(maxStaleness / 2)
		slow := a.SlowFetch("k", sourceIsDown)
		s.Pass(maxStaleness / 2)
		slow.Finish().Fails(script.ErrSource)
	})
}

func TestValueThatTheSourceHasReplacedIsNotServedStale(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		for _, n := range []*script.Node{s.PatientNode(staleIfError), s.LocalNode(staleIfError)} {
			loadExpired(s, n, "k", "old")
			n.FetchWith("k", script.Uncached(script.Returning("new"))).Returns("new")
			n.FetchWith("k", sourceIsDown).Fails(script.ErrSource)
		}
	})
}

func TestNoReadMethodReturnsAnInvalidatedValue(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		soft := gorge.WithSoftTimeout(brief)
		a, b := refreshingNode(s, staleIfError, soft), s.PatientNode()
		a.Set("live", "old", "t").Succeeds()
		setDue(s, a, "due", "old", "t")
		a.Has("live", "old")
		a.Has("due", "old")
		loadExpired(s, a, "expired", "old", "t")
		b.InvalidateTags("t").Succeeds()
		for _, n := range []*script.Node{a, refreshingNode(s, staleIfError, soft)} {
			for _, key := range []string{"live", "due", "expired"} {
				n.Has(key, script.Nothing)
				n.FetchWith(key, sourceIsDown, "t").Fails(script.ErrSource)
				n.Try("FetchMany of "+key, func(ctx context.Context) error {
					return expect.ErrOf(n.Cache.FetchMany(ctx, []string{key}, script.Long, func(context.Context, []string) (map[string]string, error) {
						return nil, script.ErrSource
					}))
				}).Fails(script.ErrSource)
				slow := n.SlowFetch(key, sourceIsDown)
				s.Pass(2 * brief)
				slow.Finish().Fails(script.ErrSource)
			}
		}
	})
}
