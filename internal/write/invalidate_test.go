package write_test

import (
	"testing"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/internal/script"
)

func TestAReadBesideItsOwnNodesDeleteIsNotKept(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a := s.Node()
		a.Set("k", "old").Succeeds()
		deletion := a.Hold(script.Change("k"))
		call := a.Delete("k")
		a.Get("k").Returns("old")
		deletion.Release()
		call.Succeeds()
		a.Get("k").Fails(gorge.ErrMiss)
	})
}
