package write_test

import (
	"testing"
	"time"

	"github.com/gorgecache/gorge"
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
