package peers_test

import (
	"testing"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/internal/script"
)

func TestAnUnheardRemovalHoldsAfterMaxStaleness(t *testing.T) {
	script.RunEach(t, script.Removals, func(s *script.Script, removal script.Write) {
		a, b := s.Node(), s.Node()
		a.Fetch("k", "old", "t").Returns("old")
		a.Hold(script.Message())
		b.Write(removal).Succeeds()
		a.Get("k").Returns("old")
		s.Pass(maxStaleness)
		a.Get("k").Fails(gorge.ErrMiss)
	})
}
