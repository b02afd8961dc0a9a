package read_test

import (
	"context"
	"testing"
	"time"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/internal/expect"
	"github.com/gorgecache/gorge/internal/script"
)

func TestSlowLoadLosesToATagThatItAdds(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a, b := s.PatientNode(), s.PatientNode()
		slow := a.SlowFetch("k", script.AddingTag("t", script.Returning("old")))
		message := a.Hold(script.Message())
		b.InvalidateTags("t").Succeeds()
		slow.Finish()
		message.Release()
		slow.Succeeds()
		s.AllHave("k", script.Nothing, a, b)
	})
}

// The loader ends when the tag's token is gone, but the write that removed it has not returned.
func TestAddedTagInTheMiddleOfItsInvalidation(t *testing.T) {
	race := func(s *script.Script, loader, writer *script.Node) {
		slow := loader.SlowFetch("k", script.AddingTag("t", script.Returning("old")))
		removed := writer.Hold(script.ReplyTo(script.LuaOn(script.Tag("t"))))
		invalidating := writer.InvalidateTags("t")
		removed.IsHolding()
		slow.Finish().Succeeds()
		removed.Release()
		invalidating.Succeeds()
		s.AllHave("k", script.Nothing, loader, writer)
	}
	script.RunAs(t, "self", func(s *script.Script) {
		a := s.PatientNode()
		race(s, a, a)
	})
	script.RunAs(t, "peer", func(s *script.Script) { race(s, s.PatientNode(), s.PatientNode()) })
}

// The load begins after its node has applied the invalidation, and ends before the node applies it again.
func TestLoadThatReadAnEntryUnderAnOldTagIsNotStored(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a, b, built := s.PatientNode(), s.PatientNode(), s.Gate()
		a.Set("inner", "old", "t").Succeeds()
		removal := script.LuaOn(script.Tag("t"))
		request, reply := a.Hold(removal), a.Hold(script.ReplyTo(removal))
		invalidating := a.InvalidateTags("t")
		outer := a.FetchWith("outer", func(ctx context.Context) (string, error) {
			defer built.Enter()
			defer gorge.AddTags(ctx, "t")
			return from(a, "inner", script.Returning("new"), "t")(ctx)
		})
		s.PassUntil("the inner entry has been read", built.IsReached)
		request.Release()
		built.Open()
		outer.Returns("<old>")
		reply.Release()
		invalidating.Succeeds()
		s.AllHave("outer", script.Nothing, a, b)
	})
}

func TestSlowLoadKeepsItsTagsAlive(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		const leaseTTL = 5 * time.Second
		a := s.PatientNode(gorge.WithLockTTL(leaseTTL))
		slow := a.SlowFetch("k", script.Returning("v"), "t")
		expect.NoError(s.T(), s.Redis().PExpire(s.T().Context(), script.Tag("t"), leaseTTL).Err())
		s.Pass(leaseTTL)
		slow.Finish().Succeeds()
		s.AllHave("k", "v")
	})
}

func TestEvictedTagRevivesNothing(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a := s.PatientNode(gorge.WithL1Disabled(true))
		a.Set("invalidated", "old", "t").Succeeds()
		a.InvalidateTags("t").Succeeds()
		a.Set("live", "old", "t").Succeeds()
		for range 2 {
			s.Evict(script.Tag("t"))
			a.Has("invalidated", script.Nothing)
			a.Has("live", script.Nothing)
			a.Set("other", "v", "t").Succeeds()
			a.Has("invalidated", script.Nothing)
			a.Has("live", script.Nothing)
		}
		a.Loads("invalidated", "new", "t")
		a.Loads("live", "new")
	})
}

func TestEntryWrittenAfterInvalidationKeepsHitting(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a, b := s.PatientNode(), s.PatientNode()
		a.Loads("k", "old", "t")
		a.InvalidateTags("t").Succeeds()
		a.Loads("k", "new", "t")
		b.Hits("k", "new", gorge.SourceL2, "t")
		for range 3 {
			s.Pass(time.Second)
			for _, n := range []*script.Node{a, b} {
				n.Sync().Succeeds()
				n.Hits("k", "new", gorge.SourceL1, "t")
			}
		}
		s.AllHave("k", "new")
	})
}

func TestInvalidatedAbsence(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a, b, notFound := s.PatientNode(), s.PatientNode(), script.Failing(gorge.ErrNotFound)
		a.FetchWith("named", notFound, "t").Fails(gorge.ErrNotFound)
		a.FetchWith("added", script.AddingTag("t", notFound)).Fails(gorge.ErrNotFound)
		b.Get("added").Fails(gorge.ErrNotFound)
		b.InvalidateTags("t").Succeeds()
		a.Loads("named", "found", "t")
		b.Loads("added", "found")
	})
}

func TestAddTagsAndSetTTLOutsideALoader(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a := s.PatientNode()
		var escaped context.Context
		a.FetchWith("k", func(ctx context.Context) (string, error) {
			escaped = context.WithoutCancel(ctx)
			return "v", nil
		}).Returns("v")
		for _, ctx := range []context.Context{escaped, s.T().Context()} {
			gorge.AddTags(ctx, "t")
			gorge.SetTTL(ctx, 0)
			expect.Equal(s.T(), <-async(ctx, a.Cache, script.Returning("other")), fromL1("v"))
		}
		a.InvalidateTags("t").Succeeds()
		s.AllHave("k", "v", a)
		a.FetchWith("other", script.AddingTag("", script.Returning("v"))).Fails(gorge.ErrEmptyKey)
	})
}
