package write_test

import (
	"testing"
	"time"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/internal/script"
)

// The node is younger than the snapshot, and Redis crashes before any other would have checked it again.
func TestAListenerRepairsForANodeThatHasClosed(t *testing.T) {
	script.RunEach(t, script.Removals, func(s *script.Script, removal script.Write) {
		b := s.Node()
		b.Set("k", "old", "t").Succeeds()
		crash := s.Snapshot()
		job := s.Node()
		job.Write(removal).Succeeds()
		job.Close().Succeeds()
		crash()
		b.Get("k").Returns("old")
		s.Pass(2 * maxStaleness)
		b.Get("k").Fails(gorge.ErrMiss)
		b.Repaired(1, 1)
		b.Logged("gorge clear", 0)
	})
}

// loseDelete has Redis lose a Delete of "k" by maker, which is cut off until heal is called.
// The maker has also set "older" long before the snapshot, and "kept" just before it.
func loseDelete(s *script.Script, maker *script.Node) (heal func()) {
	maker.Set("k", "old").Succeeds()
	maker.Set("older", "v").Succeeds()
	s.Pass(time.Minute)
	maker.Set("kept", "v").Succeeds()
	crash := s.Snapshot()
	maker.Delete("k").Succeeds()
	heal = maker.Cut()
	s.Pass(time.Second)
	crash()
	return heal
}

func TestAListenerRepairsForANodeThatHasVanished(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a, b := s.Node(), s.Node()
		loseDelete(s, a)
		s.Pass(2 * maxStaleness)
		b.Get("k").Fails(gorge.ErrMiss)
		b.Get("older").Returns("v")
	})
}

func TestAnHeirLeavesTheWritesOfASenderThatComesBack(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a, b := s.Node(), s.Node()
		heal := loseDelete(s, a)
		s.Pass(maxStaleness - time.Second)
		heal()
		s.Pass(time.Second)
		b.Get("k").Fails(gorge.ErrMiss)
		b.Set("k", "new").Succeeds()
		s.Pass(time.Minute)
		b.Get("k").Returns("new")
		b.Get("kept").Returns("v")
		a.Repaired(1, 1)
		b.Repaired(0, 0)
	})
}

func TestAnHeirTakesOverFromASenderThatDiesDuringItsRepair(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a, b := s.Node(gorge.WithRedisTimeout(time.Hour)), s.Node()
		heal := loseDelete(s, a)
		a.Hold(script.Change("k"))
		heal()
		s.Pass(3 * maxStaleness)
		b.Get("k").Returns("old")
		a.Cut()
		s.Pass(2 * maxStaleness)
		b.Get("k").Fails(gorge.ErrMiss)
	})
}

func TestOneListenerRepairsForANodeThatIsGone(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a := s.Node()
		patient := gorge.WithRedisTimeout(time.Minute)
		listeners := []*script.Node{s.Node(patient), s.Node(patient), s.Node(patient)}
		a.Set("k", "old").Succeeds()
		s.Pass(time.Minute)
		crash := s.Snapshot()
		a.Delete("k").Succeeds()
		a.Close().Succeeds()
		crash()
		// The heir's repair is slow, so that the others have to wait for it.
		var repairs []*script.Hold
		for _, n := range listeners {
			repairs = append(repairs, n.MayHold(script.Change("k")))
		}
		s.Pass(3 * maxStaleness)
		for _, repair := range repairs {
			repair.Release()
		}
		s.Pass(time.Minute)
		var heirs uint64
		for _, n := range listeners {
			n.Get("k").Fails(gorge.ErrMiss)
			heirs += n.Cache.Stats().RedisLosses
		}
		if heirs != 1 {
			t.Errorf("%d nodes have repaired the write", heirs)
		}
	})
}

func TestAListenerThatComesBackLateDoesNotRepairAgain(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		b, late, job := s.Node(), s.Node(), s.Node()
		crash := s.Snapshot()
		job.Clear().Succeeds()
		job.Close().Succeeds()
		heal := late.Cut()
		crash()
		passUntilRepair(s, b)
		b.Repaired(1, 1)
		b.Close().Succeeds()
		c := s.Node()
		c.Set("login", "v").Succeeds()
		heal()
		s.Pass(time.Minute)
		c.Get("login").Returns("v")
	})
}

func TestAnHeirSparesANodeWhoseCloseRedisKept(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		b, job := s.Node(), s.Node()
		job.Set("login", "v").Succeeds()
		check := b.Hold(script.Check())
		job.Close().Succeeds()
		failOver := s.Snapshot()
		check.Release()
		failOver()
		s.Pass(time.Minute)
		b.Get("login").Returns("v")
		b.Logged("Redis has", 0)
	})
}

func TestAnImpatientHeirWaitsForASenderThatChecksLessOften(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a, b := s.Node(), s.Node(gorge.WithMaxStaleness(250*time.Millisecond))
		a.Set("login", "v").Succeeds()
		failOver := s.Snapshot()
		s.Pass(1100 * time.Millisecond)
		failOver()
		s.Pass(time.Minute)
		b.Get("login").Returns("v")
	})
}

func TestAnHeirOnAFlakyLinkStillInherits(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a, b := s.Node(), s.Node()
		loseDelete(s, a)
		for range 4 {
			s.Pass(3900 * time.Millisecond)
			heal := b.Cut()
			s.Pass(1100 * time.Millisecond)
			heal()
		}
		b.Repaired(1, 2) // "kept" may have fallen on either side
	})
}

func TestASenderOwesARepairWhoseNameWasQueuedAlready(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a, b := s.Node(gorge.WithRedisTimeout(time.Hour)), s.Node()
		a.Set("k", "old").Succeeds()
		s.Pass(time.Minute)
		crash := s.Snapshot()
		a.DeletePrefix("k").Succeeds()
		s.Pass(time.Second)
		heal := a.Cut()
		a.DeletePrefix("k").Fails(gorge.ErrUnavailable)
		crash()
		a.Hold(script.Scan())
		heal()
		s.Pass(2 * maxStaleness)
		a.Cut()
		s.Pass(2 * maxStaleness)
		b.Get("k").Fails(gorge.ErrMiss)
	})
}

func TestAnAddIsNotInherited(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a, b := s.Node(), s.Node()
		a.Add("once", "first").Returns("true")
		crash := s.Snapshot()
		a.Delete("k").Succeeds()
		a.Close().Succeeds()
		crash()
		s.Pass(2 * maxStaleness)
		b.Repaired(1, 1)
		b.Add("once", "second").Returns("false")
	})
}

func TestAnHeirSparesWhatWasWrittenAfterTheLoss(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a, b := s.Node(), s.Node()
		loseDelete(s, a)
		s.Pass(1500 * time.Millisecond)
		job := s.Node()
		job.Set("later", "v").Succeeds()
		job.Close().Succeeds()
		s.Pass(2 * maxStaleness)
		b.Get("k").Fails(gorge.ErrMiss)
		b.Get("later").Returns("v")
	})
}
