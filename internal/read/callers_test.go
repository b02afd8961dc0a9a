package read_test

import (
	"context"
	"testing"
	"time"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/internal/expect"
	"github.com/gorgecache/gorge/internal/script"
)

// These tests are about callers that arrive or leave in the middle of a flight.

func TestValueArrivesBetweenMissAndFlight(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		missed := s.Gate()
		observer, stoppedFetch := fetchStoppedAt(missed)
		a := s.LocalNode(observer)
		second := stoppedFetch(a, "second")
		missed.Reached(1)
		a.Loads("k", "first")
		missed.Open()
		second.Returns("first")
	})
}

// The late caller arrives while the node hears nothing. The beats that come back afterwards say nothing of that time.
func TestStallThatEndsBetweenArrivalAndJoining(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		arrived := s.Gate()
		observer, stoppedFetch := fetchStoppedAt(arrived)
		a, b := s.PatientNode(gorge.WithMaxStaleness(time.Second), observer), s.PatientNode()
		slow := a.SlowFetch("k", script.AddingTag("t", script.Returning("old")))
		heal := a.Silence(script.Subscription())
		b.InvalidateTags("t").Succeeds()
		s.Pass(time.Second + time.Millisecond)

		late := stoppedFetch(a, "new")
		arrived.Reached(1)
		heal()
		a.Sync().Succeeds()
		arrived.Open()
		slow.Finish().Succeeds()
		late.Returns("new")
	})
}

func TestCallersLeaveWithoutStoppingTheLoad(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a, b := s.PatientNode(), s.PatientNode()
		first := a.SlowFetch("k", func(ctx context.Context) (string, error) { return "v", ctx.Err() })
		joined, waiter := a.Fetch("k", "joiner's"), b.Fetch("k", "waiter's")
		first.Cancel().Fails(context.Canceled)
		for _, n := range []*script.Node{a, b} {
			hurried := <-async(within(s.T(), brief), n.Cache, script.Returning("hurried"))
			expect.Error(s.T(), hurried.err, context.DeadlineExceeded)
		}
		first.Finish()
		joined.Returns("v")
		waiter.Returns("v")
	})
}

func TestFirstCallerLeavesDuringItsLookup(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a := s.PatientNode()
		reply := a.Hold(script.ReplyTo(script.Lookup("k")))
		first := a.Fetch("k", "v")
		joined := a.Fetch("k", "joiner's")
		first.Cancel().Fails(context.Canceled)
		reply.Release()
		joined.Returns("v")
		s.AllHave("k", "v", a)
	})
}

func TestLoadGoesOnAfterItsOnlyCallerHasLeft(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a, key := s.PatientNode(), buffer("alice")
		slow := a.SlowFetch(key.String(), func(ctx context.Context) (string, error) { return "of alice", ctx.Err() })
		slow.Cancel().Fails(context.Canceled)
		copy(key, "bobby")
		slow.Finish()
		expect.Equal(s.T(), a.Cache.Stats().Loads, 1)
		s.PatientNode().Hits("alice", "of alice", gorge.SourceL2)
		s.AllHave("bobby", script.Nothing, a)
	})
}
