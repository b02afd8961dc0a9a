package write_test

import (
	"testing"
	"time"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/internal/script"
)

// These tests are about a loss that comes soon after another.

// passUntilRepair stops the clock just after n has begun one.
func passUntilRepair(s *script.Script, n *script.Node) {
	const step = 50 * time.Millisecond
	for passed := time.Duration(0); passed < time.Minute && n.Cache.Stats().WritesRepaired == 0; passed += step {
		s.Pass(step)
	}
}

func TestARepairThatWasNotHeardIsInheritedIfItIsLost(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a, b := s.Node(), s.Node()
		healA := loseDelete(s, a)
		s.Pass(2 * time.Second)
		crashAgain := s.Snapshot()
		healB := b.Cut()
		healA()
		passUntilRepair(s, a)
		a.Close().Succeeds()
		healB()
		s.Pass(20 * time.Second)
		b.Get("k").Fails(gorge.ErrMiss)
		crashAgain()
		s.Pass(2 * maxStaleness)
		b.Get("k").Fails(gorge.ErrMiss)
	})
}

func TestASecondLossSparesWhatWasWrittenBetweenTheTwo(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		b := s.Node()
		crash := s.Snapshot()
		s.Pass(2 * time.Second)
		crash()
		s.Pass(500 * time.Millisecond)
		job := s.Node()
		job.Set("login", "v").Succeeds()
		s.Pass(3 * time.Second)
		job.Cut()
		crashAgain := s.Snapshot()
		s.Pass(time.Second)
		crashAgain()
		s.Pass(time.Minute)
		b.Get("login").Returns("v")
	})
}

// The maker was only cut off. It comes back, and makes the same write again.
func TestAnOldReceiptDoesNotCoverANewWrite(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a, b := s.Node(), s.Node(gorge.WithRedisTimeout(time.Minute))
		heal := loseDelete(s, a)
		passUntilRepair(s, b)
		heal()
		passUntilRepair(s, a)
		a.Fetch("k", "old again").Returns("old again")
		s.Pass(1100 * time.Millisecond)
		crash := s.Snapshot()
		a.Delete("k").Succeeds()
		a.Cut()
		s.Pass(time.Second)
		crash()
		s.Pass(3500 * time.Millisecond)
		// A slow reply must not make the receipt look younger.
		reply := b.Hold(script.ReplyTo(script.Check()))
		s.Pass(4 * time.Second)
		reply.Release()
		s.Pass(2 * maxStaleness)
		b.Get("k").Fails(gorge.ErrMiss)
	})
}

// The listener is younger than the first loss, and hears only its repair.
func TestARepairThatIsLostIsInheritedToo(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a := s.Node()
		heal := loseDelete(s, a)
		b := s.Node()
		s.Pass(3 * time.Second)
		crashAgain := s.Snapshot()
		heal()
		s.Pass(time.Minute)
		b.Get("k").Fails(gorge.ErrMiss)
		a.Close().Succeeds()
		crashAgain()
		s.Pass(2 * maxStaleness)
		b.Get("k").Fails(gorge.ErrMiss)
	})
}
