package sim

import (
	"time"

	"github.com/gorgecache/gorge/internal/memredis"
)

// delay makes one packet late, and with it those behind it on its connection.
func delay(kind memredis.Kind) func(stage) bool {
	return func(s stage) bool {
		p := s.catch(kind)
		if p == nil {
			return false
		}
		late := s.duration()
		s.note("node %d's %s is held up for %v", s.victim.ID, describe(p), late.Round(time.Microsecond))
		time.Sleep(late)
		p.Deliver()
		return true
	}
}

// lose ends a connection at one packet. Either the client is told, or all just stays silent.
func lose(kind memredis.Kind) func(stage) bool {
	return func(s stage) bool {
		p := s.catch(kind)
		if p == nil {
			return false
		}
		if s.Percent(50) {
			s.note("node %d's %s is lost, and its connection falls silent", s.victim.ID, describe(p))
			return true
		}
		time.Sleep(s.Between(1, s.network.latency))
		s.note("node %d's %s is lost, and its connection breaks", s.victim.ID, describe(p))
		p.Lose()
		return true
	}
}

// orphanRequest lets a request run after its sender has seen the connection break, and perhaps sent it again.
func (s stage) orphanRequest() bool {
	p := s.catch(memredis.Request)
	if p == nil {
		return false
	}
	s.Ledger.Linger(s.victim.ID, s.Now())
	time.Sleep(s.Between(1, s.network.latency))
	late := s.duration()
	s.note("node %d sees a connection break, but its %s will run in %v", s.victim.ID, describe(p), late.Round(time.Microsecond))
	p.HangUp()
	time.Sleep(late)
	p.Deliver()
	return true
}

func (s stage) cutLink() bool {
	s.awaitStep()
	node, lasts := s.victim.ID, s.duration()
	s.note("node %d is cut off for %v", node, lasts.Round(time.Microsecond))
	defer s.hostOf(node).link.Cut()()
	time.Sleep(lasts)
	return true
}

// silence holds a node's packets back for a while, and then lets them all arrive.
func silence(what string, kinds ...memredis.Kind) func(stage) bool {
	return func(s stage) bool {
		node, lasts := s.victim.ID, s.duration()
		s.note("node %d's %s is silent for %v", node, what, lasts.Round(time.Microsecond))
		ends := time.Now().Add(lasts)
		return s.network.slow(node, kinds, lasts, func() time.Duration { return time.Until(ends) })
	}
}

func (s stage) slowLink() bool {
	node, lasts := s.victim.ID, s.duration()
	late := s.Between(s.redisTimeout/8, s.redisTimeout*5/4)
	s.note("node %d's replies and messages are %v late, for %v", node, late.Round(time.Microsecond), lasts.Round(time.Microsecond))
	return s.network.slow(node, []memredis.Kind{memredis.Reply, memredis.Message}, lasts, func() time.Duration { return late })
}
