package peers_test

import (
	"testing"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/internal/script"
)

func TestSyncWaitsForAMessageOnItsWay(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a, b := s.Node(), s.Node()
		a.Fetch("k", "old").Returns("old")
		message := a.Hold(script.Message())
		b.Delete("k").Succeeds()
		syncing := a.Sync()
		syncing.IsWaiting()
		message.Release()
		syncing.Succeeds()
		a.Get("k").Fails(gorge.ErrMiss)
	})
}
