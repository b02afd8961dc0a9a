package read_test

import (
	"testing"
	"time"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/internal/expect"
	"github.com/gorgecache/gorge/internal/script"
)

// nextBuild has another shape of the type, and always asks Redis.
func nextBuild(s *script.Script) *script.Node {
	return s.PatientNode(gorge.WithL1Disabled(true)).View(gorge.WithSchemaVersion("next"))
}

func TestTwoShapesAreEachLoadedOnce(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		old, a, b := s.Node(gorge.WithL1Disabled(true)), nextBuild(s), nextBuild(s)
		old.Loads("k", "first", "t")
		load := a.SlowFetch("k", script.Returning("second"), "t")
		peer := b.Fetch("k", "again", "t")
		peer.IsWaiting()
		load.Finish().Returns("second")
		peer.Returns("second")

		old.Hits("k", "first", gorge.SourceL2, "t")
		a.Hits("k", "second", gorge.SourceL2, "t")
		a.Has("k", "second")
		a.Keys().Returns("")
	})
}

func TestAnyWriteRemovesBothShapes(t *testing.T) {
	for name, isSlow := range map[string]bool{"stored": false, "being loaded": true} {
		t.Run(name, func(t *testing.T) {
			script.RunEach(t, script.Writes, func(s *script.Script, w script.Write) {
				old, a := s.Node(), nextBuild(s)
				old.Loads("k", "first")
				load := a.SlowFetch("k", script.Returning("second"), "t")
				if isSlow {
					old.Write(w).Succeeds()
				}
				load.Finish().Returns("second")
				if !isSlow {
					old.Write(w).Succeeds()
				}
				old.Fetch("k", "first").Succeeds()
				a.Has("k", script.Nothing)
				a.Loads("k", "new", "t")
			})
		})
	}
}

func TestAShapeWhoseBuildIsGoneIsReplaced(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		old, a := s.Node(), nextBuild(s)
		old.Loads("k", "first")
		old.Close().Succeeds()
		a.Loads("k", "second")
		s.Pass(10*time.Minute + time.Second)
		a.Loads("k", "third")
		expect.Equal(t, len(s.Keys(":e#")), 1)
		expect.NoError(t, a.Cache.Touch(s.T().Context(), "k", 0))
	})
}
