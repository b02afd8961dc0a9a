package write_test

import (
	"context"
	"testing"
	"time"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/internal/expect"
	"github.com/gorgecache/gorge/internal/script"
)

func TestCloseReplays(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a, b := s.PatientNode(), s.PatientNode()
		b.Loads("k", "old")
		heal := refuseWrites(a)
		a.Delete("k").Fails(gorge.ErrUnavailable)
		// The background replay stays stuck in its next attempt, which leaves the work to Close.
		stuck := a.Hold(script.Announcement())
		s.Pass(maxStaleness)
		stuck.IsHolding()
		heal()
		closing := a.Close()
		s.Pass(time.Second)
		b.Has("k", script.Nothing)
		stuck.Release()
		closing.Succeeds()
	})
}

func TestCloseReplaysAWriteThatItCutShort(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a, b := s.PatientNode(), s.PatientNode()
		b.Loads("k", "old")
		request := a.Hold(script.Change("k"))
		deletion := a.Delete("k")
		closing := a.Close()
		deletion.Fails(gorge.ErrClosed)
		s.Pass(time.Second)
		b.Has("k", script.Nothing)
		request.Release()
		closing.Succeeds()
	})
}

func TestCloseWaitsForAWriteAndReplaysIt(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		writing := s.Gate()
		observer := script.Observer(func(_ context.Context, event gorge.Event) {
			if event.Op == gorge.OpDelete {
				writing.Enter()
			}
		})
		a, b := s.PatientNode(gorge.WithObserver(observer)), s.PatientNode()
		b.Loads("k", "old")
		deletion := a.Delete("k")
		writing.Reached(1)
		closing := a.Close()
		expect.Equal(s.T(), a.Cache.Stats().Closed, true)
		closing.IsWaiting()
		writing.Open()
		_, _ = deletion.Wait() // it is confirmed or replayed, whichever comes first
		closing.Succeeds()
		s.AllHave("k", script.Nothing, b)
	})
}

func TestCloseRepairs(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a, b := s.PatientNode(), s.PatientNode()
		b.Set("k", "old").Succeeds()
		crash := s.QuietSnapshot()
		// The check in the background stays stuck, which leaves the work to Close.
		stuck := a.Hold(script.Check())
		s.Pass(time.Second)
		stuck.IsHolding()
		a.Delete("k").Succeeds()
		crash()
		closing := a.Close()
		s.Pass(time.Second)
		expect.Equal(s.T(), s.Exists(script.Entry("k")), false)
		stuck.Release()
		closing.Succeeds()
	})
}
