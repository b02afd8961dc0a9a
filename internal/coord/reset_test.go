package coord_test

import (
	"context"
	"testing"
	"time"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/internal/expect"
	"github.com/gorgecache/gorge/internal/script"
)

const (
	syncInterval = time.Second
	windowKey    = script.Namespace + ":r#3600000:k"
)

// requests makes so many, and returns the count of the last.
func requests(s *script.Script, n *script.Node, number int) (count int64) {
	s.T().Helper()
	for range number {
		status, err := n.Cache.RateLimit(s.T().Context(), "k", 3, time.Hour)
		expect.NoError(s.T(), err)
		count = status.Count
	}
	return count
}

func resetLimit(n *script.Node) *script.Call {
	return n.Try("ResetRateLimit", func(ctx context.Context) error { return n.Cache.ResetRateLimit(ctx, "k", time.Hour) })
}

func totalInRedis(s *script.Script) string { return s.Redis().Get(s.T().Context(), windowKey).Val() }

func TestCountAndResetCounter(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		t, ctx := s.T(), s.T().Context()
		for _, n := range []*script.Node{s.Node(), s.LocalNode()} {
			counts := func(want int64) {
				t.Helper()
				got, err := n.Cache.Count(ctx, "n")
				expect.NoError(t, err)
				expect.Equal(t, got, want)
			}
			counts(0)
			expect.NoError(t, n.Cache.ResetCounter(ctx, "n"))
			expect.NoError(t, expect.ErrOf(n.Cache.Increment(ctx, "n", 5, time.Hour)))
			counts(5)
			expect.NoError(t, n.Cache.ResetCounter(ctx, "n"))
			counts(0)
			expect.NoError(t, expect.ErrOf(n.Cache.Decrement(ctx, "n", 2, time.Second)))
			counts(-2)
			s.Pass(2 * time.Second)
			counts(0)
		}
	})
}

func TestCountAndResetsRefuseBadArguments(t *testing.T) {
	c, ctx := script.Local[string](t), t.Context()
	allFail := func(key string, want error) {
		t.Helper()
		expect.Error(t, expect.ErrOf(c.Count(ctx, key)), want)
		expect.Error(t, c.ResetCounter(ctx, key), want)
		expect.Error(t, c.ResetRateLimit(ctx, key, time.Hour), want)
	}
	allFail("", gorge.ErrEmptyKey)
	expect.Equal(t, c.ResetRateLimit(ctx, "k", 0) != nil, true)
	expect.NoError(t, c.Close())
	allFail("k", gorge.ErrClosed)
}

func TestResetEndsOneWindow(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		for _, n := range []*script.Node{s.LocalNode(), s.Node(), s.Node(gorge.WithNamespace("synced"), gorge.WithRateLimitSync(syncInterval))} {
			requests(s, n, 5)
			expect.NoError(s.T(), n.Cache.ResetRateLimit(s.T().Context(), "k", time.Minute))
			expect.Equal(s.T(), requests(s, n, 1), 6)
			resetLimit(n).Succeeds()
			expect.Equal(s.T(), requests(s, n, 1), 1)
			s.Pass(3 * syncInterval)
			expect.Equal(s.T(), requests(s, n, 1), 2)
		}
	})
}

func TestResetReachesThePeersMemory(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a, b := s.Node(), s.Node(gorge.WithRateLimitSync(syncInterval))
		b.Loads("bystander", "v")
		requests(s, b, 5)
		s.Pass(syncInterval)
		requests(s, b, 5)
		resetLimit(a).Succeeds()
		b.Sync().Succeeds()
		expect.Equal(s.T(), requests(s, b, 1), 1)
		s.Pass(syncInterval)
		expect.Equal(s.T(), totalInRedis(s), "1")
		b.Hits("bystander", "v", gorge.SourceL1)
	})
}

func TestPeerThatMissesAResetLearnsOfIt(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a, b := s.Node(), s.PatientNode(gorge.WithRateLimitSync(syncInterval))
		requests(s, b, 5)
		s.Pass(syncInterval)
		b.Hold(script.Message())
		resetLimit(a).Succeeds()
		s.Pass(2*syncInterval + time.Millisecond)
		expect.Equal(s.T(), requests(s, b, 1), 1)
	})
}

func TestResetWaitsForRequestsOnTheirWay(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a := s.PatientNode(gorge.WithRateLimitSync(syncInterval))
		requests(s, a, 5)
		exchange := a.Hold(script.LuaOn(windowKey))
		s.Pass(syncInterval)
		reset := resetLimit(a)
		s.Pass(syncInterval / 2)
		exchange.Release()
		reset.Succeeds()
		expect.Equal(s.T(), totalInRedis(s), "")
	})
}

func TestNoExchangeOvertakesAReset(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a := s.PatientNode(gorge.WithRateLimitSync(syncInterval))
		requests(s, a, 5)
		reply := a.Hold(script.ReplyTo(script.Command("del", windowKey)))
		reset := resetLimit(a)
		s.Pass(2 * syncInterval)
		reply.Release()
		reset.Succeeds()
		expect.Equal(s.T(), totalInRedis(s), "")
	})
}

func TestOwnNoticeDoesNotResetAgain(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a := s.PatientNode(gorge.WithRateLimitSync(syncInterval))
		notice := a.Hold(script.Message())
		resetLimit(a).Succeeds()
		requests(s, a, 2)
		notice.Release()
		expect.Equal(s.T(), requests(s, a, 1), 3)
	})
}

func TestFailedResetKeepsTheCount(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a := s.PatientNode(gorge.WithRateLimitSync(syncInterval))
		requests(s, a, 5)
		a.Reject(script.Command("del", windowKey), "ERR refused")
		resetLimit(a).Fails(gorge.ErrUnavailable)
		expect.Equal(s.T(), requests(s, a, 1), 6)
		s.Pass(syncInterval)
		expect.Equal(s.T(), totalInRedis(s), "6")
	})
}
