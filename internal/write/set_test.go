package write_test

import (
	"testing"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/internal/script"
)

func TestASetThatLandsAfterItsTimeoutLosesToALaterOne(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a, b := s.Node(), s.Node()
		store := a.Hold(script.Store("old"))
		a.Set("k", "old").Fails(gorge.ErrUnavailable)
		b.Set("k", "new").Succeeds()
		store.Release()
		b.Get("k").Returns("new")
	})
}

func TestASetThatLosesToADeleteSparesTheNextValue(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a, b := s.Node(), s.Node()
		store := a.Hold(script.Store("slow"))
		set := a.Set("k", "slow")
		b.Delete("k").Succeeds()
		b.Add("k", "next").Returns("true")
		store.Release()
		set.Succeeds()
		a.Get("k").Returns("next")
	})
}
