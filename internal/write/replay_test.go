package write_test

import (
	"context"
	"fmt"
	"testing"
	"time"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/internal/script"
	"github.com/gorgecache/gorge/invalidation"
)

func TestAMissedRemovalIsReplayed(t *testing.T) {
	script.RunEach(t, script.Removals, func(s *script.Script, removal script.Write) {
		a, b := s.Node(), s.Node()
		b.Fetch("k", "old", "t").Returns("old")
		heal := a.Cut()
		a.Write(removal).Fails(gorge.ErrUnavailable)
		b.Get("k").Returns("old")
		heal()
		s.Pass(time.Second)
		b.Get("k").Fails(gorge.ErrMiss)
	})
}

// fetchPage loads a page that is a copy of the profile, which the source now has as "new".
func fetchPage(n *script.Node) *script.Call {
	return n.Do("Fetch of the page", func(ctx context.Context) (string, error) {
		return n.Cache.Fetch(ctx, "page", time.Hour, func(ctx context.Context) (string, error) {
			return n.Cache.Fetch(ctx, "profile:1", time.Hour, func(context.Context) (string, error) { return "new", nil })
		})
	})
}

func TestReplayHasTheResultOfTheProgramsOrder(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a, b := s.Node(gorge.WithRedisTimeout(time.Minute)), s.Node()
		b.Set("profile:1", "old").Succeeds()
		fetchPage(b).Returns("old")
		heal := a.Cut()
		a.DeletePrefix("profile:").Fails(gorge.ErrUnavailable)
		a.Delete("page").Fails(gorge.ErrUnavailable)
		scan := a.Hold(script.Scan())
		heal()
		s.Pass(600 * time.Millisecond)
		fetchPage(b).Returns("old")
		scan.Release()
		s.Pass(time.Second)
		fetchPage(b).Returns("new")
	})
}

func TestAReplayThatFindsALossIsSentAgainWithItsRepair(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a, b := s.Node(gorge.WithRedisTimeout(time.Minute)), s.Node()
		b.Set("profile:1", "old").Succeeds()
		crash := s.Snapshot()
		a.DeletePrefix("profile:").Succeeds()
		heal := a.Cut()
		a.Delete("page").Fails(gorge.ErrUnavailable)
		crash()
		// So it is the replay's own mark that finds the loss.
		a.Hold(script.Check())
		scan := a.Hold(script.Scan())
		heal()
		s.Pass(2 * time.Second)
		fetchPage(b).Returns("old")
		scan.Release()
		s.Pass(time.Second)
		fetchPage(b).Returns("new")
	})
}

func TestKeysDoNotWaitForScans(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a, b := s.Node(gorge.WithRedisTimeout(time.Minute)), s.Node()
		for _, key := range []string{"k", "later", "p24:1"} {
			b.Set(key, "old").Succeeds()
		}
		crash := s.Snapshot()
		a.Delete("k").Succeeds()
		for i := range 25 {
			a.DeletePrefix(fmt.Sprintf("p%d:", i)).Succeeds()
		}
		heal := a.Cut()
		crash()
		s.Pass(time.Second)
		b.Get("k").Returns("old")
		scan := a.Hold(script.Scan())
		heal()
		s.Pass(time.Second)
		b.Get("k").Fails(gorge.ErrMiss)

		b.Get("later").Returns("old")
		unsent(a, invalidation.Keys("later")).Fails(gorge.ErrUnavailable)
		s.Pass(time.Second)
		b.Get("later").Fails(gorge.ErrMiss)

		b.Get("p24:1").Returns("old")
		scan.Release()
		b.Get("p24:1").Fails(gorge.ErrMiss)
	})
}

func TestPrefixesThatShareAScanSpareTheKeysBetweenThem(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a := s.Node()
		for _, key := range []string{"user:a1", "user:b1", "user:c1"} {
			a.Set(key, "old").Succeeds()
		}
		heal := a.Cut()
		a.DeletePrefix("user:a").Fails(gorge.ErrUnavailable)
		a.DeletePrefix("user:c").Fails(gorge.ErrUnavailable)
		heal()
		s.Pass(time.Second)
		b := s.Node()
		b.Get("user:a1").Fails(gorge.ErrMiss)
		b.Get("user:b1").Returns("old")
		b.Get("user:c1").Fails(gorge.ErrMiss)
	})
}
