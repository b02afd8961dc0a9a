package read_test

import (
	"context"
	"testing"
	"time"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/internal/expect"
	"github.com/gorgecache/gorge/internal/script"
)

type entry = gorge.Entry[string]

func fetchEntry(t *testing.T, n *script.Node, ttl time.Duration, load script.Loader) entry {
	t.Helper()
	got, err := n.Cache.FetchEntry(t.Context(), "k", ttl, load)
	expect.NoError(t, err)
	return got
}

func TestAnEntryTellsItsAgeOnEveryNode(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a, b, load := s.Node(), s.Node(), script.Returning("v")
		expect.Equal(t, fetchEntry(s.T(), a, time.Minute, load), entry{Value: "v", Source: gorge.SourceLoader, Remaining: time.Minute})
		s.Pass(10 * time.Second)
		expect.Equal(t, fetchEntry(s.T(), b, time.Hour, load), entry{Value: "v", Source: gorge.SourceL2, Age: 10 * time.Second, Remaining: 50 * time.Second})
		s.Pass(10 * time.Second)
		for _, n := range []*script.Node{a, b} {
			expect.Equal(t, fetchEntry(s.T(), n, time.Hour, load), entry{Value: "v", Source: gorge.SourceL1, Age: 20 * time.Second, Remaining: 40 * time.Second})
		}
	})
}

func TestAgeRunsFromTheLastTouch(t *testing.T) {
	for name, touch := range map[string]struct{ ttl, remaining time.Duration }{
		"the same TTL": {time.Minute, 55 * time.Second},
		"a longer one": {time.Hour, time.Hour - 5*time.Second},
		"a shorter":    {time.Second, 45 * time.Second},
		"for ever":     {gorge.NoExpiration, gorge.NoExpiration},
	} {
		script.RunAs(t, name, func(s *script.Script) {
			a, b, local := s.Node(), s.Node(), s.LocalNode()
			for _, n := range []*script.Node{a, local} {
				n.SetFor(time.Minute, "k", "v").Succeeds()
				n.Has("k", "v")
			}
			s.Pass(10 * time.Second)
			expect.NoError(s.T(), a.Cache.Touch(s.T().Context(), "k", touch.ttl))
			expect.NoError(s.T(), local.Cache.Touch(s.T().Context(), "k", touch.ttl))
			s.Pass(5 * time.Second)
			for _, n := range []*script.Node{a, b, local} {
				got := fetchEntry(s.T(), n, 0, script.Failing(script.ErrSource))
				expect.Equal(s.T(), got.Age, 5*time.Second)
				expect.Equal(s.T(), got.Remaining, touch.remaining)
			}
		})
	}
}

func TestTimesOfEntriesThatAreNotOrdinary(t *testing.T) {
	script.RunAs(t, "no TTL", func(s *script.Script) {
		a := s.Node()
		a.SetFor(gorge.NoExpiration, "k", "v").Succeeds()
		s.Pass(time.Second)
		expect.Equal(s.T(), fetchEntry(s.T(), a, 0, script.Returning("")), entry{Value: "v", Source: gorge.SourceL2, Remaining: gorge.NoExpiration})
	})
	script.RunAs(t, "stale", func(s *script.Script) {
		a := s.Node(gorge.WithStaleIfError(time.Minute))
		a.SetFor(time.Second, "k", "v").Succeeds()
		s.Pass(3 * time.Second)
		expect.Equal(s.T(), fetchEntry(s.T(), a, 0, script.Failing(script.ErrSource)), entry{Value: "v", Source: gorge.SourceL2, Stale: true, Age: 3 * time.Second})
	})
	script.RunAs(t, "not cached", func(s *script.Script) {
		a := s.Node()
		s.Pass(time.Second)
		expect.Equal(s.T(), fetchEntry(s.T(), a, 0, script.Uncached(script.Returning("v"))), entry{Value: "v", Source: gorge.SourceLoader})
	})
}

// previousOrNone is a loader that says what Previous has given it.
func previousOrNone(ctx context.Context) (string, error) {
	if old, ok := gorge.Previous[string](ctx); ok {
		return "after " + old, nil
	}
	return "anew", nil
}

func TestPreviousIsTheValueThatIsBeingReplaced(t *testing.T) {
	script.RunAs(t, "expired", func(s *script.Script) {
		a, b := s.Node(gorge.WithStaleIfError(time.Minute)), s.Node(gorge.WithStaleIfError(time.Minute))
		a.FetchWith("none", previousOrNone).Returns("anew")
		a.SetFor(time.Second, "k", "old").Succeeds()
		s.Pass(2 * time.Second)
		b.FetchWith("k", func(ctx context.Context) (string, error) {
			_, isInt := gorge.Previous[int](ctx)
			inner, err := b.Cache.Fetch(ctx, "part", 0, previousOrNone)
			if isInt || inner != "anew" {
				s.T().Errorf("another type has it (%v), or an inner loader (%q, %v)", isInt, inner, err)
			}
			return previousOrNone(ctx)
		}).Returns("after old")
	})
	script.RunAs(t, "refreshed", func(s *script.Script) {
		for _, a := range []*script.Node{s.Node(gorge.WithStaleWhileRevalidate(true)), s.LocalNode(gorge.WithStaleWhileRevalidate(true))} {
			a.SetFor(10*time.Second, "k", "old").Succeeds()
			s.Pass(6 * time.Second)
			a.FetchWith("k", previousOrNone).Returns("old")
			a.Has("k", "after old")
		}
	})
	_, outside := gorge.Previous[string](t.Context())
	expect.Equal(t, outside, false)
}

func TestPreviousIsNeverAnInvalidatedValue(t *testing.T) {
	script.RunEach(t, script.Writes, func(s *script.Script, w script.Write) {
		a, b := s.Node(gorge.WithStaleIfError(time.Minute)), s.Node()
		a.SetFor(time.Second, "k", "old", "t").Succeeds()
		s.Pass(2 * time.Second)
		fetch := a.SlowFetch("k", previousOrNone)
		b.Write(w).Succeeds()
		fetch.Finish().Returns("anew")
	})
}
