package peers_test

import (
	"testing"
	"time"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/internal/expect"
	"github.com/gorgecache/gorge/internal/script"
)

func TestWriteEvictsPeersWithoutSync(t *testing.T) {
	script.RunEach(t, script.Writes, func(s *script.Script, write script.Write) {
		a, b := s.PatientNode(), s.PatientNode()
		a.Loads("k", "old", "t")
		b.Write(write).Succeeds()
		a.Has("k", write.Leaves)
	})
}

func TestCutSubscription(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a, b := s.PatientNode(), s.PatientNode()
		a.Loads("k", "old")
		message := a.Hold(script.Message())
		b.Set("k", "new").Succeeds()
		message.Lose()
		a.Recover()
		a.Hits("k", "new", gorge.SourceL2)
		expect.Equal(s.T(), a.Cache.Stats().Resubscriptions, 1)
		expect.Equal(s.T(), a.Cache.Stats().L1DropsOnSubscribe, 1)
		a.Logged("dropped everything in L1", 1)
	})
}

func TestTheFirstSubscriptionDropsNothing(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a := s.Node()
		a.Loads("k", "v")
		s.Pass(2 * maxStaleness)
		a.Hits("k", "v", gorge.SourceL1)
		expect.Equal(s.T(), a.Cache.Stats().Resubscriptions, 0)
		expect.Equal(s.T(), a.Cache.Stats().L1DropsOnSubscribe, 0)
		a.Logged("level=WARN", 0)
	})
}

func TestANodeThatCannotSubscribeIsHeldToMaxStaleness(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a, b := s.Node(), s.Node()
		a.Loads("k", "old")
		heal := a.Reject(script.Command("subscribe"), "ERR refused")
		message := a.Hold(script.Message())
		b.Set("k", "new").Succeeds()
		message.Lose()
		s.Pass(maxStaleness)
		a.Has("k", "new")
		a.Sync().Fails(gorge.ErrUnavailable)

		heal()
		a.Recover()
		b.Delete("k").Succeeds()
		a.Has("k", script.Nothing)
	})
}

func TestAnOutageIsLoggedOnceAndSoIsItsEnd(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a := s.Node()
		for outage := 1; outage <= 2; outage++ {
			heal := a.Cut()
			s.Pass(3 * maxStaleness)
			a.Logged("not hearing peers", outage)
			a.Logged("hearing peers again", outage-1)
			heal()
			a.Recover()
			a.Logged("hearing peers again", outage)
		}
	})
}

func TestARefusedSubscriptionNamesTheMissingACLRule(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a := s.Node()
		a.Reject(script.Command("subscribe"), "NOPERM no permissions to access a channel")
		echo := a.Hold(script.Message())
		s.Pass(time.Second)
		echo.Lose()
		s.Pass(maxStaleness)
		a.Logged("needs ACL rules", 1)
		a.Sync().FailsSaying("NOPERM")
	})
}

func TestSyncsDoNotMakeANodeSubscribeInABusyLoop(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a := s.Node()
		a.Reject(script.Command("subscribe"), "ERR refused")
		attempts := a.Count(script.Command("subscribe"))
		echo := a.Hold(script.Message())
		s.Pass(maxStaleness - time.Second)
		echo.Lose()
		const syncs = 500
		for range syncs {
			a.Sync()
			s.Pass(time.Millisecond)
		}
		if got := attempts(); got == 0 || got > syncs/10 {
			s.T().Errorf("%d Syncs in half a second led to %d attempts to subscribe", syncs, got)
		}
	})
}
