package read_test

import (
	"context"
	"runtime"
	"testing"
	"time"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/internal/expect"
	"github.com/gorgecache/gorge/internal/script"
)

// These tests are about a caller that waits for another node's lease.
// A patient node never polls, and its leases never expire, so only a message can move it.

func TestWaiterIsWokenHoweverTheLoadEnds(t *testing.T) {
	for _, tt := range []struct {
		name       string
		load       script.Loader
		err, value string
	}{
		{"stores", script.Returning("holder's"), "", "holder's"},
		{"declines", script.Uncached(script.Returning("holder's")), "", "waiter's"},
		{"fails", script.Failing(script.ErrSource), script.ErrSource.Error(), "waiter's"},
		{"panics", func(context.Context) (string, error) { panic("boom") }, "boom", "waiter's"},
		{"exits", func(context.Context) (string, error) { runtime.Goexit(); return "", nil }, "Goexit", "waiter's"},
	} {
		script.RunAs(t, tt.name, func(s *script.Script) {
			a, b := s.PatientNode(), s.PatientNode()
			holder := a.SlowFetch("k", tt.load)
			joined, waiter := a.Fetch("k", "joiner's"), b.Fetch("k", "waiter's")
			waiter.IsWaiting()
			for _, fetch := range []*script.Call{holder.Finish(), joined} {
				if tt.err == "" {
					fetch.Succeeds()
				} else {
					fetch.FailsSaying(tt.err)
				}
			}
			waiter.Returns(tt.value)
		})
	}
}

func TestWriteWakesAWaiter(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a, b := s.PatientNode(), s.PatientNode()
		a.SlowFetch("k", script.Returning("old"))
		waiter := b.Fetch("k", "loaded")
		waiter.IsWaiting()
		a.Set("k", "new").Succeeds()
		waiter.Returns("new")
	})
}

func TestRemovalOfALeaseByAScanWakesItsWaiter(t *testing.T) {
	script.RunEach(t, []script.Write{script.DeletePrefix, script.Clear}, func(s *script.Script, scan script.Write) {
		a, b := s.PatientNode(), s.PatientNode()
		a.SlowFetch("k", script.Returning("old"))
		waiter := b.Fetch("k", "new")
		waiter.IsWaiting()
		a.Write(scan).Succeeds()
		waiter.Returns("new")
	})
}

func TestLockRetriesBoundTheWait(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		s.PatientNode().SlowFetch("k", script.Returning("holder's"))
		s.PatientNode(polling, gorge.WithLockRetries(3)).Loads("k", "waiter's")
	})
}

func TestWaitersPollInTurns(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		// Without turns, every waiter would poll in each interval.
		const waiters, perTurn, turns, interval = 100, 16, 4, time.Second
		holder, a := s.PatientNode(), s.PatientNode(gorge.WithLockSleep(interval))
		keys, source := script.Numbered("k", waiters), s.Gate()
		batch := holder.Try("FetchMany", func(ctx context.Context) error {
			return expect.ErrOf(holder.Cache.FetchMany(ctx, keys, script.Long, func(context.Context, []string) (map[string]string, error) {
				source.Enter()
				return script.AllSetTo(keys, "v"), nil
			}))
		})
		var crowd []*script.Call
		for _, key := range keys {
			crowd = append(crowd, a.Fetch(key, "a second load"))
		}
		polls := a.Count(script.Command("set", script.Entry("k")))
		s.Pass(turns * interval)
		if got, allowed := polls(), perTurn*turns; got == 0 || got > allowed {
			s.T().Errorf("%d polls, want some, and at most %d", got, allowed)
		}
		source.Open()
		batch.Succeeds()
		for _, fetch := range crowd {
			fetch.Returns("v")
		}
	})
}
