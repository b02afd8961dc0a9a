package read_test

import (
	"testing"

	"github.com/gorgecache/gorge"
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
