package write_test

import (
	"testing"
	"time"

	"github.com/gorgecache/gorge/internal/script"
)

// These tests are about what nodes say of a loss that they cannot repair. Each such line names this remedy.
const remedy = "gorge clear"

func TestALossThatNoNodeRemembersIsLoggedAndRemovesNothing(t *testing.T) {
	for name, elderStays := range map[string]bool{"an older node runs on": true, "all nodes are younger": false} {
		t.Run(name, func(t *testing.T) {
			script.Run(t, func(s *script.Script) {
				elder := s.Node()
				elder.Set("k", "v").Succeeds()
				crash := s.Snapshot()
				s.Pass(time.Minute)
				young := s.Node()
				errors := 0
				if !elderStays {
					elder.Close().Succeeds()
					errors = 1
				}
				heal := young.Cut()
				crash()
				s.Pass(2 * time.Minute)
				heal()
				s.Pass(time.Minute)
				young.Logged(remedy, errors)
				young.Repaired(uint64(errors), 0)
				young.Get("k").Returns("v")
			})
		})
	}
}

func TestANodeThatWasCutOffIsNoWitness(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		elder := s.Node()
		crash := s.Snapshot()
		s.Pass(5 * time.Second)
		heal := elder.Cut()
		s.Pass(time.Minute)
		young := s.Node()
		crash()
		heal()
		s.Pass(time.Minute)
		young.Logged(remedy, 1)
	})
}

// An older node has checked on both sides of the failover, and has lost nothing.
func TestAFailoverThatLosesOnlyANodesFirstCheckIsNotLogged(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		s.Node()
		failOver := s.Snapshot()
		s.Pass(10 * time.Millisecond)
		young := s.Node()
		heal := young.Cut()
		failOver()
		s.Pass(time.Second)
		heal()
		s.Pass(time.Minute)
		young.Logged("Redis has", 0)
	})
}

func TestASecondLossIsLoggedOnlyIfItIsOlderThanTheNode(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		first := s.Node()
		backup := s.Snapshot()
		first.Close().Succeeds()
		s.Pass(time.Minute)
		b := s.Node()
		s.Pass(time.Minute)
		crash := s.Snapshot()
		for range 2 {
			s.Pass(20 * time.Second)
			crash()
		}
		s.Pass(20 * time.Second)
		b.Logged(remedy, 0)

		crash()
		s.Pass(2 * time.Second)
		backup()
		s.Pass(time.Minute)
		b.Logged(remedy, 1)
	})
}

func TestAListenerThatClosesBeforeItInheritsSaysSo(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a, b := s.Node(), s.Node()
		loseDelete(s, a)
		s.Pass(3 * time.Second)
		b.Close().Succeeds()
		b.Logged(remedy, 1)
	})
}

func TestClosingWhileRedisIsDownIsLogged(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		writer, reader, lucky := s.Node(), s.Node(), s.Node()
		writer.Delete("k").Succeeds()
		lucky.Delete("k").Succeeds()
		writer.Cut()
		reader.Cut()
		for n, warnings := range map[*script.Node]int{writer: 1, reader: 0, lucky: 0} {
			n.Close().Succeeds()
			n.Logged("closed without a last check", warnings)
		}
	})
}

func TestANodeThatCameBackLateIsNoWitnessOfTheNextLoss(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		b := s.Node()
		b.Set("k", "old").Succeeds()
		s.Pass(5 * time.Second)
		crash := s.Snapshot()
		s.Pass(5 * time.Second)
		heal := b.Cut()
		crash()
		s.Pass(30 * time.Second)
		job := s.Node()
		job.Delete("k").Succeeds()
		job.Close().Succeeds()
		heal()
		s.Pass(30 * time.Second)
		crash()
		s.Pass(30 * time.Second)
		b.Get("k").Returns("old")
		b.Logged(remedy, 1)
	})
}
