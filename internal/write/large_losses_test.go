package write_test

import (
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/internal/expect"
	"github.com/gorgecache/gorge/internal/script"
)

// These tests are about Redis losing more than one pipeline holds, or more than a node remembers.

// A write that fills several pipelines may reach the server before a crash with one, and after it with the next.
func TestLongWriteThatIsLostHalfwayIsRepaired(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a, keys := s.PatientNode(), script.Numbered("k", 600)
		a.SetMany(keys, "old").Succeeds()
		first, second := a.Hold(script.Store("new").Or(script.Mark())), a.Hold(script.Store("new").After(590))
		set := a.SetMany(keys, "new")
		// The snapshot has the write's record and its tickets, and the marker as it was before the write.
		crash := s.QuietSnapshot()
		first.Release()
		crash()
		second.Release()
		set.Succeeds()
		awaitRepair(s, a)
		found, err := s.PatientNode().Cache.GetMany(s.T().Context(), keys)
		expect.NoError(s.T(), err)
		expect.Equal(s.T(), slices.Contains(slices.Collect(maps.Values(found)), "old"), false)
	})
}

func TestLossBeyondWhatTheNodeRemembersIsAnErrorAndNoClear(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		const longest = 64 << 10
		a, b := s.PatientNode(gorge.WithMaxKeyBytes(longest)), s.PatientNode()
		b.Set("kept", "v").Succeeds()
		b.Set("k", "old").Succeeds()
		crash := s.QuietSnapshot()
		// Long names fill the node's memory of writes with few commands.
		for _, key := range script.Numbered(strings.Repeat("k", longest-3), 400) {
			a.Delete(key).Succeeds()
		}
		a.Delete("k").Succeeds()
		crash()
		awaitRepair(s, a)
		a.Logged(remedy, 1)
		s.AllHave("k", script.Nothing, b)
		s.AllHave("kept", "v", b)
	})
}
