package write_test

import (
	"testing"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/internal/expect"
	"github.com/gorgecache/gorge/internal/script"
)

// These tests are about what a node believes of Redis while a write of its own waits for replay.

func TestL2IsNotTrustedForARefusedWrite(t *testing.T) {
	script.RunEach(t, script.Writes, func(s *script.Script, write script.Write) {
		a := s.PatientNode()
		a.Loads("k", "old", "t")
		a.Set("other", "v").Succeeds()
		heal := refuseWrites(a)
		a.Write(write).Fails(gorge.ErrUnavailable)
		expect.Equal(s.T(), s.Exists(script.Entry("k")), true)
		a.Has("k", script.Nothing)
		a.FetchWith("k", script.Uncached(script.Returning("new"))).Returns("new")
		if write.Name != script.Clear.Name {
			a.Hits("other", "v", gorge.SourceL2)
		}
		heal()
		a.Recover()
		s.AllHave("k", script.Nothing, a)
	})
}

// The node loads for itself rather than wait for a lease under which it would not trust the value.
func TestQueuedKeyIsNotAskedOfRedis(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a := s.PatientNode()
		refuseWrites(a)
		a.Delete("k").Fails(gorge.ErrUnavailable)
		lookups := a.Count(script.Lookup("k"))
		a.Has("k", script.Nothing)
		a.Loads("k", "v")
		expect.Equal(s.T(), lookups(), 0)
	})
}

func TestReplayOvertakesARead(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a := s.PatientNode()
		a.Set("k", "old", "t").Succeeds()
		heal := refuseWrites(a)
		a.InvalidateTags("t").Fails(gorge.ErrUnavailable)
		reply := a.Hold(script.ReplyTo(script.Command("getex", script.Tag("t"))))
		get := a.Get("k")
		reply.IsHolding()
		heal()
		a.Recover()
		reply.Release()
		get.Fails(gorge.ErrMiss)
		a.Has("k", script.Nothing)
	})
}

func TestEarlierWriteDoesNotDequeueALaterOne(t *testing.T) {
	script.RunEach(t, []script.Write{script.Delete, script.Clear}, func(s *script.Script, write script.Write) {
		a, b := s.PatientNode(), s.PatientNode()
		reply := a.Hold(script.ReplyTo(script.Announcement()))
		earlier := a.Write(write)
		reply.IsHolding()
		b.Set("k", "old").Succeeds()
		heal := refuseWrites(a)
		a.Delete("k").Fails(gorge.ErrUnavailable)
		reply.Release()
		earlier.Succeeds()
		a.Has("k", script.Nothing)
		heal()
		a.Recover()
		s.AllHave("k", script.Nothing, a, b)
	})
}
