package coord_test

import (
	"context"
	"testing"
	"time"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/internal/expect"
	"github.com/gorgecache/gorge/internal/script"
)

func TestLockTakenAfterItsCallerLeftIsFreed(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a, b := s.PatientNode(), s.PatientNode()
		tryLock := func(n *script.Node) *script.Call {
			return n.Try("TryLock", func(ctx context.Context) error { return expect.ErrOf(n.Cache.TryLock(ctx, "job", script.Long)) })
		}
		onLock := script.LuaOn(":l#job")
		request := a.Hold(onLock)
		taking := tryLock(a)
		unlocks := a.Count(onLock)
		taking.Cancel().Fails(gorge.ErrUnavailable)
		s.PassUntil("the node has found nothing to free, and tried again", func() bool { return unlocks() >= 2 })
		request.Release()
		s.PassUntil("the lock is free", func() bool { return expect.ErrOf(tryLock(b).Wait()) == nil })
	})
}

func TestSyncedRateLimitKeepsItsResetTime(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		const interval, window, redisKey = 2 * time.Second, time.Minute, script.Namespace + ":r#60000:k"
		t, a := s.T(), s.PatientNode(gorge.WithRateLimitSync(interval))
		first, err := a.Cache.RateLimit(t.Context(), "k", 1, window)
		expect.NoError(t, err)
		s.PassUntil("the count has reached Redis", func() bool { return s.Exists(redisKey) })
		if drift := s.TTL(redisKey) - time.Until(first.ResetAt); drift.Abs() > interval/2 {
			t.Fatalf("the window ends %v after the time that the first request was given", drift)
		}
	})
}
