package write_test

import (
	"testing"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/internal/script"
)

// These tests are about the mark that follows each write, by which its node finds out that Redis has lost it.
// Redis goes back without breaking a connection, so there is no other sign.

// awaitRepair lets time pass until n has noticed a loss, and has repaired it.
func awaitRepair(s *script.Script, n *script.Node) {
	s.T().Helper()
	s.PassUntil("the node has noticed the loss", func() bool { return n.Cache.Stats().RedisLosses > 0 })
	n.Recover()
}

// blind keeps the node from reading its markers back, so that only its writes can tell it of a loss.
func blind(n *script.Node) (heal func()) { return n.Reject(script.Check(), "ERR no checks") }

// forgetDeletion has Redis answer as if it lacked the script that deletes "k", and returns the step that brings its source.
func forgetDeletion(n *script.Node) (resent script.Step) {
	n.Reject(script.Command("evalsha", script.Entry("k")), "NOSCRIPT No matching script")
	return script.Command("eval", script.Entry("k"))
}

func TestLostClearIsRepaired(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a, b := s.PatientNode(), s.PatientNode()
		b.Set("k", "old").Succeeds()
		crash := s.QuietSnapshot()
		a.Clear().Succeeds()
		crash()
		awaitRepair(s, a)
		s.AllHave("k", script.Nothing, a, b)
	})
}

func TestWritesAfterALossDoNotHideIt(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a := s.PatientNode()
		blind(a)
		a.Set("k", "old").Succeeds()
		crash := s.QuietSnapshot()
		a.Delete("k").Succeeds()
		crash()
		// The reply that would tell of the loss is lost too.
		reply := a.Hold(script.ReplyTo(script.Mark()))
		set := a.Set("later", "v")
		reply.Lose()
		set.Succeeds()
		awaitRepair(s, a)
		s.AllHave("k", script.Nothing, a)
		s.AllHave("later", "v", a)
	})
}

func TestWritesThatOvertookEachOtherAreRepairedInRedisOrder(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a := s.PatientNode()
		a.Set("k", "old").Succeeds()
		slow := a.Hold(script.Change("k"))
		deletion := a.Delete("k")
		a.Set("overtaker", "v").Succeeds()
		crash := s.QuietSnapshot()
		slow.Release()
		deletion.Succeeds()
		crash()
		awaitRepair(s, a)
		s.AllHave("k", script.Nothing, a)
		s.AllHave("overtaker", "v", a)
	})
}

func TestWriteAcknowledgedAfterItsLossWasRepaired(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a := s.PatientNode()
		a.Set("k", "old").Succeeds()
		a.Delete("warm").Succeeds() // Redis now has the script, so the first mark is the one that counts
		crash := s.QuietSnapshot()
		reply := a.Hold(script.ReplyTo(script.Mark()))
		deletion := a.Delete("k")
		a.Delete("other").Succeeds()
		crash()
		awaitRepair(s, a)
		reply.Release()
		deletion.Succeeds()
		s.PassUntil("the late write is repaired too", func() bool { return !s.Exists(script.Entry("k")) })
	})
}

// After NOSCRIPT a write is sent again, and runs after the mark that followed it.
func TestResentWriteIsMarkedAgain(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a := s.PatientNode()
		a.Set("k", "old").Succeeds()
		resent := a.Hold(forgetDeletion(a))
		deletion := a.Delete("k")
		crash := s.QuietSnapshot()
		resent.Release()
		deletion.Succeeds()
		crash()
		awaitRepair(s, a)
		s.AllHave("k", script.Nothing, a)
	})
}

// Sent alone after the reply, the second mark of a resent write would reach a server that has lost the write.
func TestResentWriteThatIsLostBeforeItsReplyIsRepaired(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a := s.PatientNode()
		a.Set("k", "old").Succeeds()
		crash := s.QuietSnapshot()
		reply := a.Hold(script.ReplyTo(forgetDeletion(a)))
		deletion := a.Delete("k")
		crash()
		reply.Release()
		deletion.Succeeds()
		s.PassUntil("the write is repaired", func() bool { return !s.Exists(script.Entry("k")) })
	})
}

func TestWriteIsSentAgainWithAMarkThatRedisLacked(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a := s.PatientNode()
		a.Set("k", "old").Succeeds()
		a.Delete("warm").Succeeds() // Redis now has the script, so only the mark needs to be sent again
		allowChecks := blind(a)
		crash := s.QuietSnapshot()
		allowMarks := a.Reject(script.Command("evalsha", script.Markers), "NOSCRIPT No matching script")
		a.Delete("k").Succeeds()
		crash()
		allowChecks()
		allowMarks()
		awaitRepair(s, a)
		s.AllHave("k", script.Nothing, a)
	})
}

// A restart between a scan and its mark breaks the one connection that carries both.
func TestScanThatIsLostBeforeItsMarkIsNotAcknowledged(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a := s.PatientNode()
		a.Set("k", "old").Succeeds()
		restart := s.Snapshot()
		mark := a.Hold(script.Mark())
		deletion := a.DeletePrefix("k")
		mark.IsHolding()
		restart()
		deletion.Fails(gorge.ErrUnavailable)
		a.Recover()
		s.AllHave("k", script.Nothing, a)
	})
}

func TestMarkThatARestartingServerRefusesConfirmsNothing(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a := s.PatientNode()
		a.Reject(script.Mark(), "CLUSTERDOWN The cluster is down")
		a.DeletePrefix("k").Fails(gorge.ErrUnavailable)
	})
}

func TestServerThatRefusesMarksStillTakesWrites(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a := s.PatientNode()
		a.Reject(script.LuaOn(script.Markers), "NOPERM no such keys")
		for _, write := range script.Writes {
			a.Write(write).Succeeds()
		}
	})
}
