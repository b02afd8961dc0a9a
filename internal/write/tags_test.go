package write_test

import (
	"testing"
	"time"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/internal/expect"
	"github.com/gorgecache/gorge/internal/script"
)

func TestTagOutlivesItsLongestEntry(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		// With these settings a tag's token is first made to last for four seconds.
		a, b := s.PatientNode(gorge.WithRedisTimeout(time.Second), gorge.WithLockTTL(time.Second)), s.PatientNode()
		a.Set("long", "v", "t").Succeeds()
		a.SetFor(time.Second, "short", "v", "t").Succeeds()
		s.Pass(time.Second)
		if tag, entry := s.TTL(script.Tag("t")), s.TTL(script.Entry("long")); tag < entry {
			s.T().Fatalf("the tag lasts for %v, and its entry for %v", tag, entry)
		}
		b.Has("short", script.Nothing)
		b.Hits("long", "v", gorge.SourceL2, "t")
		b.InvalidateTags("t").Succeeds()
		s.AllHave("long", script.Nothing, b)
	})
}

func TestTagOfAnEntryWithoutExpiry(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a := s.PatientNode()
		a.SetFor(gorge.NoExpiration, "k", "v", "t").Succeeds()
		a.Loads("other", "v", "t")
		expect.Equal(s.T(), s.TTL(script.Entry("k")), -1)
		expect.Equal(s.T(), s.TTL(script.Tag("t")), -1)
		a.InvalidateTags("t").Succeeds()
		s.AllHave("k", script.Nothing, a)
	})
}

func TestWriteWhoseTagWasNotExtendedIsUnconfirmed(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a := s.PatientNode()
		a.Reject(script.Command("persist", script.Tag("t")), "ERR refused")
		added, err := a.Cache.Add(s.T().Context(), "added", "v", gorge.NoExpiration, "t")
		expect.Error(s.T(), err, gorge.ErrUnavailable)
		expect.Equal(s.T(), added, false)
		a.SetFor(gorge.NoExpiration, "set", "v", "t").Fails(gorge.ErrUnavailable)
	})
}
