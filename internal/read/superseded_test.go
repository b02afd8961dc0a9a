package read_test

import (
	"testing"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/internal/expect"
	"github.com/gorgecache/gorge/internal/script"
)

func TestALateStoreLosesToARemoval(t *testing.T) {
	script.RunEach(t, script.Removals, func(s *script.Script, removal script.Write) {
		a, b := s.Node(), s.Node()
		store := a.Hold(script.Store("old"))
		fetch := a.Fetch("k", "old", "t")
		b.Write(removal).Succeeds()
		fetch.IsWaiting()
		store.Release()
		fetch.Returns("old")
		a.Get("k").Fails(gorge.ErrMiss)
		b.Get("k").Fails(gorge.ErrMiss)
	})
}

func TestALateReplyIsNotKeptInMemory(t *testing.T) {
	script.RunEach(t, script.Removals, func(s *script.Script, removal script.Write) {
		a, b := s.Node(), s.Node()
		b.Set("k", "old", "t").Succeeds()
		reply := a.Hold(script.ReplyTo(script.Lookup("k")))
		fetch := a.Fetch("k", "unused", "t")
		b.Write(removal).Succeeds()
		reply.Release()
		fetch.Returns("old")
		a.Get("k").Fails(gorge.ErrMiss)
	})
}

func TestSlowLoadLosesToWrite(t *testing.T) {
	script.RunEach(t, script.Writes, func(s *script.Script, write script.Write) {
		a, b := s.PatientNode(), s.PatientNode()
		slow := a.SlowFetch("k", script.Returning("old"), "t")
		b.Write(write).Succeeds()
		slow.Finish().Succeeds()
		s.AllHave("k", write.Leaves, a, b)
	})
}

// Redis's refusal of the store is all that A has to go by.
func TestSlowLoadLosesBeforeTheMessageArrives(t *testing.T) {
	script.RunEach(t, script.Writes, func(s *script.Script, write script.Write) {
		a, b := s.PatientNode(), s.PatientNode()
		slow := a.SlowFetch("k", script.Returning("old"), "t")
		a.Hold(script.Message())
		b.Write(write).Succeeds()
		slow.Finish().Succeeds()
		a.Has("k", write.Leaves)
	})
}

func TestSlowLoadLosesToTheLoadAfterADelete(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a, b := s.PatientNode(), s.PatientNode()
		slow := a.SlowFetch("k", script.Returning("old"))
		b.Delete("k").Succeeds()
		b.Loads("k", "new")
		slow.Finish().Succeeds()
		s.AllHave("k", "new", a, b)
	})
}

func TestLateCallerDoesNotJoinASupersededLoad(t *testing.T) {
	race := func(s *script.Script, write script.Write, load script.Loader, tags ...string) {
		a, b := s.PatientNode(), s.PatientNode()
		slow := a.SlowFetch("k", load, tags...)
		b.Write(write).Succeeds()
		a.Sync().Succeeds()
		late := a.Fetch("k", "new", "t")
		slow.Finish().Succeeds()
		late.Returns("new")
		s.AllHave("k", "new", a, b)
	}
	script.RunEach(t, script.Writes, func(s *script.Script, write script.Write) { race(s, write, script.Returning("old"), "t") })
	script.RunAs(t, "AddTags", func(s *script.Script) {
		race(s, script.InvalidateTags, script.AddingTag("t", script.Returning("old")))
	})
}

func TestHeldReplyIsNotKept(t *testing.T) {
	script.RunEach(t, script.Writes, func(s *script.Script, write script.Write) {
		a, b := s.PatientNode(), s.PatientNode()
		b.Set("k", "old", "t").Succeeds()
		// The tag is read last, so by then the value has passed every check in Redis.
		reply := a.Hold(script.ReplyTo(script.Command("getex", script.Tag("t"))))
		get := a.Get("k")
		reply.IsHolding()
		b.Write(write).Succeeds()
		a.Sync().Succeeds()
		reply.Release()
		get.Returns("old")
		a.Has("k", write.Leaves)
	})
}

func TestUnrelatedWriteCostsNoHit(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a, b := s.PatientNode(), s.PatientNode()
		slow := a.SlowFetch("k", script.Returning("v"), "t")
		b.Delete("t").Succeeds()
		b.InvalidateTags("k").Succeeds()
		a.Sync().Succeeds()
		slow.Finish().Succeeds()
		a.Hits("k", "v", gorge.SourceL1)
	})
}

func TestDiscardOfADamagedEntrySparesItsSuccessor(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a, b := s.PatientNode(), s.PatientNode()
		expect.NoError(s.T(), s.Redis().Set(s.T().Context(), script.Entry("k"), "damaged", 0).Err())
		discard := a.Hold(script.Change("k"))
		fetch := a.Fetch("k", "loaded")
		b.Set("k", "written").Succeeds()
		discard.Release()
		fetch.Returns("written")
	})
}

func TestSweepSupersedesALoadInFlight(t *testing.T) {
	script.RunEach(t, []script.Write{script.DeletePrefix, script.Clear}, func(s *script.Script, sweep script.Write) {
		a, b, old := s.PatientNode(), s.PatientNode(), script.Returning("old")
		loads := []script.SlowFetch{a.SlowFetch("k:a", old), b.SlowFetch("k:b", old), a.SlowFetch("k:late", old)}
		b.Write(sweep).Succeeds()
		a.Loads("k:late", "new")
		for _, load := range loads {
			load.Finish().Succeeds()
		}
		s.AllHave("k:a", script.Nothing, a, b)
		s.AllHave("k:b", script.Nothing, a, b)
		s.AllHave("k:late", "new", a, b)
	})
}
