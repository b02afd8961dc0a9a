package peers_test

import (
	"testing"
	"time"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/internal/expect"
	"github.com/gorgecache/gorge/internal/script"
)

func TestL1IsDroppedOnlyWhenRedisCanServeAgain(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a, b := s.Node(), s.Node()
		a.Loads("k", "v")
		a.Loads("deleted", "old")
		s.Pass(time.Second)

		// Redis restarts. It accepts SUBSCRIBE while it loads its data, and refuses the rest.
		loaded := a.Reject(script.AnyRequest().Except(script.Command("subscribe")), "LOADING Redis is loading the dataset in memory")
		heal := a.Cut()
		b.Delete("deleted").Succeeds()
		heal()
		for _, key := range script.Numbered("miss", 10) {
			a.Fetch(key, "v").Returns("v")
		}
		s.Pass(3 * time.Second)
		stats := a.Cache.Stats()
		expect.Equal(s.T(), stats.Resubscriptions, 1)
		expect.Equal(s.T(), stats.OpenBreakers, 1)
		a.Hits("k", "v", gorge.SourceL1)

		loaded()
		// On Cluster another master may still be loading, though beats come back.
		othersLoaded := a.Reject(script.Command("getex"), "LOADING Redis is loading the dataset in memory")
		s.Pass(time.Second / 2)
		a.Hits("k", "v", gorge.SourceL1)

		othersLoaded()
		a.Sync().Succeeds()
		expect.Equal(s.T(), a.Cache.Stats().L1DropsOnSubscribe, 1)
		a.Hits("k", "v", gorge.SourceL2)
		a.Has("deleted", script.Nothing)
	})
}
