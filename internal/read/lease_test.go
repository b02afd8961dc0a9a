package read_test

import (
	"context"
	"testing"
	"time"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/internal/expect"
	"github.com/gorgecache/gorge/internal/script"
)

func TestCrowdSharesOneSlowLoad(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		const leaseTTL = time.Second
		source := s.Gate()
		var crowd []*script.Call
		for range 4 {
			n := s.PatientNode(gorge.WithLockTTL(leaseTTL), gorge.WithLockSleep(leaseTTL/4))
			for range 250 {
				crowd = append(crowd, n.FetchWith("k", source.Before(script.Returning("v")), "t"))
			}
		}
		s.Pass(3 * leaseTTL)
		source.Open()
		for _, fetch := range crowd {
			fetch.Returns("v")
		}
		source.Reached(1)
	})
}

func TestLeaseOfADeadNodeExpires(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		dead, b := s.PatientNode(gorge.WithLockTTL(6*brief)), s.PatientNode(polling)
		dead.SlowFetch("k", script.Returning("old"))
		dead.Cut()
		b.Loads("k", "new")
		s.AllHave("k", "new")
	})
}

func TestFormerHolderCannotRenewTheLease(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		const leaseTTL = time.Second
		former, b := s.PatientNode(gorge.WithLockTTL(leaseTTL)), s.PatientNode()
		former.SlowFetch("k", script.Returning("old"))
		b.Delete("k").Succeeds()
		b.SlowFetch("k", script.Returning("new"))
		entry := func() string { return s.Redis().Get(s.T().Context(), script.Entry("k")).Val() }
		before := entry()
		renewal := former.Hold(script.Change("k"))
		s.Pass(leaseTTL)
		renewal.Release()
		expect.Equal(s.T(), entry(), before)
	})
}

func TestFormerHolderCannotReleaseTheLease(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a, b, c := s.PatientNode(), s.PatientNode(), s.PatientNode()
		former := a.SlowFetch("k", script.Failing(script.ErrSource))
		c.Delete("k").Succeeds()
		holder := b.SlowFetch("k", script.Returning("holder's"))
		former.Finish().Fails(script.ErrSource)
		waiter := c.Fetch("k", "waiter's")
		holder.Finish().Succeeds()
		waiter.Returns("holder's")
	})
}

func TestValueArrivesBetweenMissAndLease(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a, b := s.PatientNode(), s.PatientNode()
		holder := a.SlowFetch("k", script.Returning("holder's"))
		lease := b.Hold(script.Change("k"))
		waiter := b.Fetch("k", "waiter's")
		holder.Finish().Succeeds()
		lease.Release()
		waiter.Returns("holder's")
	})
}

func TestLoadTimeoutFreesTheKey(t *testing.T) {
	for _, caller := range []string{"self", "peer"} {
		script.RunAs(t, caller, func(s *script.Script) {
			a := s.PatientNode(gorge.WithLoadTimeout(brief), polling)
			stuck := a.SlowFetch("k", func(ctx context.Context) (string, error) { return "", ctx.Err() })
			s.Pass(brief)
			if caller == "peer" {
				a = s.PatientNode()
			}
			a.Loads("k", "v")
			stuck.Finish().Fails(context.DeadlineExceeded)
		})
	}
}

func TestLeaseTakenWithoutAnAnswerIsFreed(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a, b := s.PatientNode(gorge.WithRedisTimeout(time.Second)), s.PatientNode()
		a.Hold(script.ReplyTo(script.Lookup("k")))
		release := a.Hold(script.Change("k"))
		a.Loads("k", "unstored")
		waiter := b.Fetch("k", "v")
		s.Pass(time.Second)
		waiter.IsWaiting()
		release.Release()
		waiter.Returns("v")
	})
}

func TestCancelledLoadFreesItsLease(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		const bound = 256 // of the loads that go on without a caller
		a, b := s.PatientNode(), s.PatientNode()
		keys := script.Numbered("k", bound+1)
		for _, key := range keys {
			a.SlowFetch(key, script.Returning("unused")).Cancel().Fails(context.Canceled)
		}
		b.Loads(keys[bound], "v")
	})
}

func TestCloseReleasesLeases(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a, b := s.PatientNode(), s.PatientNode()
		a.FetchWith("k", func(ctx context.Context) (string, error) {
			<-ctx.Done()
			return "", ctx.Err()
		})
		waiter := b.Fetch("k", "v")
		waiter.IsWaiting()
		a.Close().Succeeds()
		waiter.Returns("v")
	})
}
