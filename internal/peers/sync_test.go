package peers_test

import (
	"context"
	"testing"
	"time"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/internal/expect"
	"github.com/gorgecache/gorge/internal/script"
)

func TestSyncWaitsForAMessageOnItsWay(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a, b := s.Node(), s.Node()
		a.Fetch("k", "old").Returns("old")
		message := a.Hold(script.Message())
		b.Delete("k").Succeeds()
		syncing := a.Sync()
		syncing.IsWaiting()
		message.Release()
		syncing.Succeeds()
		a.Get("k").Fails(gorge.ErrMiss)
	})
}

func TestSyncDoesNotSettleForAnEarlierBeat(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a, b := s.PatientNode(), s.PatientNode()
		a.Loads("k", "old")
		echo := a.Hold(script.Message())
		earlier := a.Sync()
		message := a.Hold(script.Message())
		b.Set("k", "new").Succeeds()
		later := a.Sync()
		echo.Release()
		earlier.Succeeds()
		later.IsWaiting()
		message.Release()
		later.Succeeds()
		a.Has("k", "new")
	})
}

func TestSyncFailsWithoutAnEcho(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a := s.PatientNode(gorge.WithRedisTimeout(time.Second))
		a.Silence(script.Subscription())
		syncing := a.Sync()
		s.Pass(time.Second - time.Millisecond)
		syncing.IsWaiting()
		syncing.Fails(gorge.ErrUnavailable)
	})
}

func TestSyncDoesNotWaitForTheNextRegularBeat(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a, began := s.Node(), time.Now()
		a.Sync().Succeeds()
		expect.Equal(s.T(), time.Since(began), 0)
	})
}

func TestSyncsShareABeat(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a := s.Node()
		reply := a.Hold(script.ReplyTo(script.Beat()))
		calls := []*script.Call{a.Sync()}
		beats := a.Count(script.Beat())
		for range 10 {
			calls = append(calls, a.Sync())
		}
		reply.Release()
		for _, call := range calls {
			call.Succeeds()
		}
		expect.Equal(s.T(), beats(), 1)
	})
}

func TestSyncEndsWithItsContext(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a := s.PatientNode()
		a.Silence(script.Subscription())
		a.Sync().Cancel().Fails(context.Canceled)
	})
}

func TestCloseEndsAWaitingSync(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a := s.PatientNode()
		a.Silence(script.Subscription())
		syncing := a.Sync()
		a.Close().Succeeds()
		syncing.Fails(gorge.ErrClosed)
	})
}
