package write_test

import (
	"testing"
	"time"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/internal/script"
)

func TestALostRemovalIsRepaired(t *testing.T) {
	script.RunEach(t, script.Removals, func(s *script.Script, removal script.Write) {
		a, b := s.Node(), s.Node()
		a.Set("k", "old", "t").Succeeds()
		crash := s.Snapshot()
		a.Write(removal).Succeeds()
		heal := a.Cut()
		crash()
		b.Get("k").Returns("old")
		heal()
		s.Pass(maxStaleness)
		b.Get("k").Fails(gorge.ErrMiss)
	})
}

func TestEvictionRemovesNothing(t *testing.T) {
	for name, evicted := range map[string][]string{"marker": {script.Markers}, "clock": {script.Clocks}, "both": {script.Markers, script.Clocks}} {
		t.Run(name, func(t *testing.T) {
			script.Run(t, func(s *script.Script) {
				a, b := s.Node(), s.Node()
				a.Clear().Succeeds()
				a.Set("k", "v").Succeeds()
				for _, pause := range []time.Duration{0, time.Second, time.Minute} {
					s.Pass(pause)
					s.Evict(evicted...)
					a.Delete("other").Succeeds()
					s.Pass(2 * time.Second)
				}
				s.Pass(2 * maxStaleness)
				s.Node().Get("k").Returns("v")
				a.Repaired(0, 0)
				b.Repaired(0, 0)
			})
		})
	}
}

func TestAnEmptyRestartRemovesNothing(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a, b, gone := s.Node(), s.Node(), s.Node()
		a.Clear().Succeeds()
		gone.Clear().Succeeds()
		gone.Close().Succeeds()
		heal := a.Cut()
		s.RestartEmpty()
		b.Set("k", "v").Succeeds()
		b.Add("once", "first").Returns("true")
		heal()
		s.Pass(3 * maxStaleness)
		a.Get("k").Returns("v")
		a.Add("once", "second").Returns("false")
		for _, n := range []*script.Node{a, b} {
			n.Repaired(0, 0)
			n.Logged("Redis has", 0)
		}
	})
}

func TestAMarkerThatIsMadeAgainStillShowsALoss(t *testing.T) {
	for name, evictsFirst := range map[string]bool{"before the snapshot": true, "after it": false} {
		t.Run(name, func(t *testing.T) {
			script.Run(t, func(s *script.Script) {
				a := s.Node()
				a.Set("kept", "v").Succeeds()
				a.Set("k", "old").Succeeds()
				s.Pass(time.Minute)
				if evictsFirst {
					s.Evict(script.Markers)
				}
				crash := s.Snapshot()
				if !evictsFirst {
					s.Evict(script.Markers)
				}
				a.Delete("k").Succeeds()
				crash()
				s.Pass(maxStaleness)
				a.Get("k").Fails(gorge.ErrMiss)
				a.Get("kept").Returns("v")
				a.Repaired(1, 1)
			})
		})
	}
}

// loseADeleteAndTheMarker has a lose a Delete of "k" that it made so long before a crash. It stays cut off until heal is called.
func loseADeleteAndTheMarker(s *script.Script, a *script.Node, before time.Duration) (heal func()) {
	a.Set("kept", "v").Succeeds()
	a.Set("k", "old").Succeeds()
	s.Pass(time.Minute + 900*time.Millisecond)
	crash := s.Snapshot()
	a.Delete("k").Succeeds()
	s.Pass(before)
	heal = a.Cut()
	crash()
	s.Evict(script.Markers)
	return heal
}

func TestALossIsProvenByTheClockAlone(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a := s.Node()
		heal := loseADeleteAndTheMarker(s, a, 200*time.Millisecond)
		heal()
		s.Pass(maxStaleness)
		a.Get("k").Fails(gorge.ErrMiss)
		a.Get("kept").Returns("v")
	})
}

func TestALossIsProvenAfterOtherNodesHaveChecked(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a := s.Node()
		heal := loseADeleteAndTheMarker(s, a, time.Minute)
		b := s.Node()
		s.Pass(time.Minute)
		heal()
		s.Pass(maxStaleness)
		b.Get("k").Fails(gorge.ErrMiss)
		b.Get("kept").Returns("v")
	})
}

func TestALossIsProvenToAYoungNodeThatIsNotTheFirstBack(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		b := s.Node()
		b.Set("k", "old").Succeeds()
		crash := s.Snapshot()
		s.Pass(100 * time.Millisecond)
		young := s.Node()
		young.Delete("k").Succeeds()
		heal := young.Cut()
		crash()
		s.Pass(time.Second)
		b.Get("k").Returns("old")
		heal()
		s.Pass(maxStaleness)
		b.Get("k").Fails(gorge.ErrMiss)
	})
}

func TestASetDoesNotReplaceALostDeleteThatItFollows(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a := s.Node()
		a.Set("k", "old").Succeeds()
		failOver := s.Snapshot()
		a.Delete("k").Succeeds()
		a.Hold(script.Store("new"))
		set := a.Set("k", "new")
		failOver()
		set.Succeeds()
		s.Node().Get("k").Fails(gorge.ErrMiss)
	})
}

// No write is lost here, so there is nothing to repair.
func TestASetWhoseTicketIsLostLeavesNoOldValue(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a := s.Node()
		a.Set("k", "old").Succeeds()
		failOver := s.Snapshot()
		s.Evict(script.Entry("k"))
		a.Hold(script.Store("new"))
		set := a.Set("k", "new")
		failOver()
		set.Succeeds()
		s.Node().Get("k").Fails(gorge.ErrMiss)
	})
}
