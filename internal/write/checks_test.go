package write_test

import (
	"testing"
	"time"

	"github.com/gorgecache/gorge/internal/expect"
	"github.com/gorgecache/gorge/internal/script"
)

// These tests are about the checks by which a node asks whether Redis has gone back.

func TestIdleNodeSendsEachMasterOneCheckAtATime(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a := s.PatientNode()
		a.DeletePrefix("k").Succeeds()
		beats, others := a.Count(script.Beat()), a.Count(script.AnyKey().Except(script.Beat()))
		s.Pass(10 * time.Second)
		if others() == 0 || others() > beats()+1 {
			s.T().Errorf("%d other commands beside %d beats", others(), beats())
		}
	})
}

func TestDamagedMarkerOrClockIsNoProof(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		const twoChecks = 2 * time.Second
		t, a := s.T(), s.Node()
		a.Set("k", "v").Succeeds()
		marker, clock := s.Keys(script.Markers)[0], s.Keys(script.Clocks)[0]
		for _, damage := range []struct{ key, value string }{
			{marker, "junk"},
			{marker, "9999999999999999 0000000000000001 0 0 0 0 0 0"},
			{clock, "junk"},
			{clock, "0123456789abcdef/9999999999999999//1 "},
		} {
			expect.NoError(t, s.Redis().Set(t.Context(), damage.key, damage.value, 0).Err())
			s.Pass(twoChecks)
			s.Evict(marker)
			a.Delete("other").Succeeds()
		}
		s.Pass(2 * maxStaleness)
		a.Repaired(0, 0)
		a.Has("k", "v")
	})
}
