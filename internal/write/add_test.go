package write_test

import (
	"testing"
	"time"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/internal/expect"
	"github.com/gorgecache/gorge/internal/script"
)

func TestAnAddWhoseReplyIsLostDoesNotRunTwice(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a, b := s.Node(), s.Node()
		reply := a.Hold(script.ReplyTo(script.Store("first")))
		add := a.Add("k", "first")
		reply.Lose()
		add.Fails(gorge.ErrUnavailable)
		s.Pass(time.Second)
		b.Add("k", "second").Returns("false")
		b.Get("k").Returns("first")
	})
}

// cancelAddBesideASet returns once an Add of "k" has timed out, and was replayed while a Set of it held a ticket.
func cancelAddBesideASet(s *script.Script) (add, set *script.Hold, setting *script.Call) {
	a, b := s.Node(), s.Node(gorge.WithRedisTimeout(time.Minute))
	add = a.Hold(script.Store("added"))
	adding := a.Add("k", "added")
	set = b.Hold(script.Store("set"))
	setting = b.Set("k", "set")
	adding.Fails(gorge.ErrUnavailable)
	s.Pass(time.Second)
	return add, set, setting
}

func TestACancelledAddSparesASetUnderWay(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		_, set, setting := cancelAddBesideASet(s)
		set.Release()
		setting.Succeeds()
		s.Node().Get("k").Returns("set")
	})
}

func TestACancelledAddLosesBesideASetUnderWay(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		add, _, _ := cancelAddBesideASet(s)
		add.Release()
		s.Node().Get("k").Fails(gorge.ErrMiss)
	})
}

func TestSetThatAnAddOvertakesStillStores(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a, b := s.PatientNode(), s.PatientNode()
		set, store := holdSet(a, "from Set")
		b.Add("k", "from Add").Returns("true")
		store.Release()
		set.Succeeds()
		s.AllHave("k", "from Set", a, b)
	})
}

func TestAddLosesToAWriteInside(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a, b := s.PatientNode(), s.PatientNode()
		store := a.Hold(script.Store("second"))
		add := a.Add("k", "second")
		b.Set("k", "first").Succeeds()
		store.Release()
		add.Returns("false")
		s.AllHave("k", "first", a, b)
	})
}

func TestAddLosesToWhatWasStoredAfterItLooked(t *testing.T) {
	for name, rival := range map[string]func(*script.Node){
		"Add":       func(b *script.Node) { b.Add("k", "rival").Returns("true") },
		"Set":       func(b *script.Node) { b.Set("k", "rival").Succeeds() },
		"Fetch":     func(b *script.Node) { b.Loads("k", "rival") },
		"DeleteAdd": func(b *script.Node) { b.Delete("k").Succeeds(); b.Add("k", "rival").Returns("true") },
	} {
		script.RunAs(t, name, func(s *script.Script) {
			a, b := s.PatientNode(), s.PatientNode()
			store := a.Hold(script.Store("late"))
			add := a.Add("k", "late")
			rival(b)
			store.Release()
			add.Returns("false")
			a.Has("k", "rival")
		})
	}
}

func TestAddThatLandsAfterItsReplayLoses(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a, b := s.PatientNode(), s.PatientNode()
		b.FetchWith("k", script.Failing(gorge.ErrNotFound)).Fails(gorge.ErrNotFound)
		store := a.Hold(script.Store("straggler"))
		a.Add("k", "straggler").Cancel().Fails(gorge.ErrUnavailable)
		a.Recover()
		for _, n := range []*script.Node{a, b} {
			_, _ = n.Get("k").Wait() // takes what Redis holds into L1
		}
		store.Release()
		s.AllHave("k", script.Nothing, a, b)
	})
}

func TestAddWhoseReplyIsLostClaimsNeitherOutcome(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a, b := s.PatientNode(), s.PatientNode()
		b.FetchWith("k", script.Failing(gorge.ErrNotFound)).Fails(gorge.ErrNotFound)
		reply := a.Hold(script.ReplyTo(script.Store("mine")))
		add := a.Add("k", "mine")
		reply.Lose()
		added, err := add.Wait()
		expect.Error(s.T(), err, gorge.ErrUnavailable)
		expect.Equal(s.T(), added, "false")

		// The replay tells the peers, and deletes nothing.
		a.Recover()
		b.Has("k", "mine")
		b.Add("k", "second").Returns("false")
	})
}

func TestFailedAddLeavesARivalsValueAlone(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a, b := s.PatientNode(), s.PatientNode()
		store := a.Hold(script.Store("late"))
		add := a.Add("k", "late")
		b.Add("k", "rival").Returns("true")
		add.Cancel().Fails(gorge.ErrUnavailable)
		store.Release()
		a.Recover()
		a.Has("k", "rival")
	})
}
