package read_test

import (
	"context"
	"testing"
	"time"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/internal/expect"
	"github.com/gorgecache/gorge/internal/script"
)

// These tests are about background refreshes, on nodes that have Redis.

// A value with the TTL cycle is due for a refresh after untilDue, and has four seconds left then.
const cycle, untilDue = 10 * time.Second, 6 * time.Second

// refreshingNode returns a node whose refresh window is the second half of a TTL.
func refreshingNode(s *script.Script, opts ...gorge.Option) *script.Node {
	s.T().Helper()
	return s.PatientNode(append(opts, gorge.WithStaleWhileRevalidate(true), gorge.WithStaleTTL(script.Long), polling)...)
}

// setDue leaves a value that has entered that window.
func setDue(s *script.Script, n *script.Node, key, value string, tags ...string) {
	s.T().Helper()
	n.SetFor(cycle, key, value, tags...).Succeeds()
	s.Pass(untilDue)
}

// beginRefresh reads "k", which is due, and leaves. It returns the gate at which the refresh has stopped.
func beginRefresh(s *script.Script, n *script.Node, due string, load script.Loader, tags ...string) *script.Gate {
	s.T().Helper()
	source := s.Gate()
	fetch := n.FetchWith("k", source.Before(load), tags...)
	fetch.Returns(due)
	fetch.Cancel()
	source.Reached(1)
	return source
}

func TestRefreshOutlivesItsCallerAndHoldsUpNone(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a := refreshingNode(s)
		setDue(s, a, "k", "old")
		source := beginRefresh(s, a, "old", func(ctx context.Context) (string, error) { return "new", ctx.Err() })
		s.Pass(brief)
		a.FetchWith("k", source.Before(script.Returning("second"))).Returns("old")
		s.AllHave("k", "old")
		source.Open()
		expect.Equal(s.T(), a.Cache.Stats().Refreshes, 1)
		a.Hits("k", "new", gorge.SourceL1)
		s.AllHave("k", "new")
		source.Reached(1)
	})
}

func TestSlowRefreshLosesToWrite(t *testing.T) {
	race := func(s *script.Script, write script.Write, load script.Loader, tags ...string) {
		a, b := refreshingNode(s), s.PatientNode()
		setDue(s, a, "k", "older", "t")
		source := beginRefresh(s, a, "older", load, tags...)
		b.Write(write).Succeeds()
		late := a.FetchWith("k", script.Uncached(script.Returning("new")))
		source.Open()
		late.Returns("new")
		expect.Equal(s.T(), a.Cache.Stats().Refreshes, 1)
		s.AllHave("k", write.Leaves, a, b)
	}
	script.RunEach(t, script.Writes, func(s *script.Script, write script.Write) { race(s, write, script.Returning("old"), "t") })
	script.RunAs(t, "AddTags", func(s *script.Script) {
		race(s, script.InvalidateTags, script.AddingTag("t", script.Returning("old")))
	})
}

func TestFiveNodesRefreshOncePerCycle(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		nodes := make([]*script.Node, 5)
		for i := range nodes {
			nodes[i] = refreshingNode(s, gorge.WithL1TTL(brief))
		}
		fetchOnAll := func(load script.Loader, want string) {
			for _, n := range nodes {
				n.Do("Fetch", func(ctx context.Context) (string, error) { return n.Cache.Fetch(ctx, "k", cycle, load) }).Returns(want)
			}
		}
		versions := script.Numbered("v", 4)
		nodes[0].SetFor(cycle, "k", versions[0]).Succeeds()
		for i, next := range versions[1:] {
			s.Pass(untilDue)
			source := s.Gate()
			load := source.Before(script.Returning(next))
			fetchOnAll(load, versions[i])
			source.Open()
			s.Pass(brief)
			fetchOnAll(load, next)
			source.Reached(1)
		}
	})
}

func TestRefreshFindsWhatAPeerHasLoaded(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a, b := refreshingNode(s), refreshingNode(s)
		setDue(s, a, "k", "old")
		b.Has("k", "old")
		beginRefresh(s, a, "old", script.Returning("new")).Open()
		expect.Equal(s.T(), a.Cache.Stats().Refreshes, 1)
		b.Fetch("k", "unused").Returns("old")
		b.Hits("k", "new", gorge.SourceL1)
		expect.Equal(s.T(), b.Cache.Stats().Loads, 0)
	})
}

func TestFailedRefreshKeepsTheValueAndBacksOff(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a := refreshingNode(s)
		setDue(s, a, "k", "old")
		beginRefresh(s, a, "old", sourceIsDown).Open()
		for range 5 {
			s.Pass(brief)
			a.FetchWith("k", sourceIsDown).Returns("old")
		}
		s.AllHave("k", "old", a)
		expect.Equal(s.T(), a.Cache.Stats().LoadErrors, 1)
		expect.Equal(s.T(), a.Cache.Stats().Loads, 1)
	})
}

func TestBackgroundWorkIsBounded(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		const bound = 64
		a, source := refreshingNode(s), s.Gate()
		keys := script.Numbered("k", bound+10)
		for _, key := range keys {
			a.SetFor(cycle, key, "old").Succeeds()
		}
		s.Pass(untilDue)
		for _, key := range keys {
			a.FetchWith(key, source.Before(script.Returning("new"))).Returns("old")
		}
		source.Reached(bound)
		source.Open()
		last := keys[len(keys)-1]
		s.PassUntil("a later hit has refreshed the last key", func() bool {
			value, err := a.Fetch(last, "new").Wait()
			expect.NoError(s.T(), err)
			return value == "new"
		})
	})
}
