package peers_test

import (
	"testing"
	"time"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/internal/expect"
	"github.com/gorgecache/gorge/internal/script"
)

func TestStrandedSubscriptionIsReplaced(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a, b := s.Node(), s.Node()
		a.Loads("k", "old")
		a.Hold(script.Message()) // the connection stays open, and delivers nothing more
		b.Set("k", "new").Succeeds()
		s.Pass(2 * maxStaleness)
		expect.Equal(s.T(), a.Cache.Stats().Resubscriptions, 1)
		a.Sync().Succeeds()
		a.Hits("k", "new", gorge.SourceL2)
	})
}

func TestAStallShortOfMaxStalenessKeepsL1(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a := s.Node()
		a.Loads("k", "v")
		heal := a.Silence(script.Subscription())
		s.Pass(maxStaleness - time.Millisecond)
		a.Hits("k", "v", gorge.SourceL1)
		heal()
		s.Pass(2 * maxStaleness)
		a.Hits("k", "v", gorge.SourceL1)
		expect.Equal(s.T(), a.Cache.Stats().Resubscriptions, 0)
	})
}

func TestASubscriptionThatIsNeverConfirmedIsTriedAgain(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a, b := s.Node(), s.Node()
		confirmation := a.Hold(script.ReplyTo(script.Command("subscribe")))
		heal := a.Cut()
		heal()
		s.Pass(time.Second)
		confirmation.IsHolding()
		a.Recover()
		a.Loads("k", "old")
		b.Delete("k").Succeeds()
		a.Has("k", script.Nothing)
	})
}
