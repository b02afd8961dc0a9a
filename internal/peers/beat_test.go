package peers_test

import (
	"testing"
	"time"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/internal/expect"
	"github.com/gorgecache/gorge/internal/script"
)

func TestAnUnheardRemovalHoldsAfterMaxStaleness(t *testing.T) {
	script.RunEach(t, script.Removals, func(s *script.Script, removal script.Write) {
		a, b := s.Node(), s.Node()
		a.Fetch("k", "old", "t").Returns("old")
		a.Hold(script.Message())
		b.Write(removal).Succeeds()
		a.Get("k").Returns("old")
		s.Pass(maxStaleness)
		a.Get("k").Fails(gorge.ErrMiss)
	})
}

func TestSilentSubscription(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a, b := s.PatientNode(gorge.WithMaxStaleness(maxStaleness)), s.PatientNode()
		a.Loads("k", "old")
		slow := a.SlowFetch("loading", script.Returning("old"))
		a.Silence(script.Subscription())
		b.Set("k", "new").Succeeds()
		b.Set("loading", "new").Succeeds()
		s.Pass(maxStaleness)
		a.Fetch("k", "unused").Returns("new")
		a.Has("k", "new")
		late := a.Fetch("loading", "new")
		slow.Finish().Succeeds()
		late.Returns("new")
	})
}

// Echoes keep coming, but each speaks only for the time at which its beat was sent.
func TestLateEchoesDoNotStretchTheBound(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a, b := s.PatientNode(gorge.WithMaxStaleness(maxStaleness)), s.PatientNode()
		a.Delay(script.Message(), 3*maxStaleness)
		a.Sync().Succeeds()
		a.Loads("k", "old")
		b.Set("k", "new").Succeeds()
		s.Pass(maxStaleness)
		a.Has("k", "new")
	})
}

func TestBeatsKeepL1PastMaxStaleness(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a := s.Node()
		a.Loads("k", "v")
		s.Pass(3 * maxStaleness)
		expect.Equal(s.T(), a.Cache.Stats().BeatAge <= time.Second, true)
		a.Hits("k", "v", gorge.SourceL1)
	})
}

// The echo alone may have come through a replica, which can skip messages.
func TestBeatNeedsItsReplyAsWellAsItsEcho(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a := s.PatientNode()
		reply := a.Hold(script.ReplyTo(script.Beat()))
		echoes := a.Count(script.Message())
		s.Pass(1500 * time.Millisecond)
		expect.Equal(s.T(), echoes(), 1)
		expect.Equal(s.T(), a.Cache.Stats().BeatAge, 1500*time.Millisecond)
		reply.Release()
		expect.Equal(s.T(), a.Cache.Stats().BeatAge, 500*time.Millisecond)
		a.Sync().Succeeds()
	})
}

func TestANodeBeatsFiveTimesPerMaxStalenessAndAtLeastEverySecond(t *testing.T) {
	for bound, want := range map[time.Duration]int{time.Second: 50, maxStaleness: 10, time.Hour: 10} {
		script.RunAs(t, bound.String(), func(s *script.Script) {
			beats := s.Node(gorge.WithMaxStaleness(bound)).Count(script.Beat())
			s.Pass(10 * time.Second)
			expect.Equal(s.T(), beats(), want)
		})
	}
}

func TestBeatsThatRedisRefusesVouchForNothing(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a := s.PatientNode(gorge.WithMaxStaleness(maxStaleness))
		a.Loads("k", "v")
		a.Reject(script.Beat(), "ERR refused")
		s.Pass(maxStaleness - time.Millisecond)
		a.Hits("k", "v", gorge.SourceL1)
		s.Pass(time.Millisecond)
		a.Hits("k", "v", gorge.SourceL2)
	})
}
