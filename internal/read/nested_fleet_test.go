package read_test

import (
	"context"
	"testing"
	"time"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/internal/script"
)

// These tests are about reads inside a loader, on nodes that have Redis.

func TestNestedReadOfTheSameKeyRunsItsOwnLoader(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a := s.PatientNode()
		a.FetchWith("k", from(a, "k", script.Returning("inner"))).Returns("<inner>")
		s.AllHave("k", "<inner>", a)
	})
}

func TestNestedReadSeesPastDelayedMessages(t *testing.T) {
	race := func(s *script.Script, a *script.Node, meanwhile func()) {
		b := s.PatientNode()
		message := a.Hold(script.Message())
		b.InvalidateTags("t").Succeeds()
		outer := a.FetchWith("outer", from(a, "inner", script.Returning("new"), "t"), "t")
		message.Release()
		meanwhile()
		outer.Returns("<new>")
		s.AllHave("outer", "<new>", a, b)
	}
	script.RunAs(t, "L1", func(s *script.Script) {
		a := s.PatientNode()
		a.Loads("inner", "old", "t")
		race(s, a, func() {})
	})
	script.RunAs(t, "flight", func(s *script.Script) {
		a := s.PatientNode()
		slow := a.SlowFetch("inner", script.Returning("old"), "t")
		race(s, a, func() { slow.Finish() })
	})
}

// These nodes are patient, so it is not LoadTimeout that ends the wait.
func TestLoadersThatFetchEachOtherFinish(t *testing.T) {
	race := func(a, b *script.Node) {
		first := a.SlowFetch("a", from(a, "b", script.Returning("leaf")))
		second := b.SlowFetch("b", from(b, "a", script.Returning("leaf")))
		second.Finish()
		first.Finish().Succeeds()
		second.Succeeds()
	}
	script.RunAs(t, "one", func(s *script.Script) {
		a := s.PatientNode()
		race(a, a)
	})
	script.RunAs(t, "two", func(s *script.Script) { race(s.PatientNode(), s.PatientNode()) })
}

func TestLoadersThatStopWaitingForAPeerShareOneLoad(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a, part := s.PatientNode(), s.Gate()
		s.PatientNode().SlowFetch("part", script.Returning("peer's"))
		var pages []*script.Call
		for _, page := range script.Numbered("page", 20) {
			pages = append(pages, a.FetchWith(page, from(a, "part", part.Before(script.Returning("own")))))
			s.Pass(5 * time.Millisecond) // so that none may join the flight of the one before
		}
		s.Pass(2 * time.Second)
		part.Open()
		for _, page := range pages {
			page.Returns("<own>")
		}
		part.Reached(1)
	})
}

func TestLoaderKeepsWaitingForItsOwnNode(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a := s.PatientNode()
		slow := a.SlowFetch("part", script.Returning("first"))
		page := a.FetchWith("page", from(a, "part", script.Returning("second")))
		s.Pass(2 * time.Second)
		slow.Finish().Succeeds()
		page.Returns("<first>")
	})
}

func TestPageInheritsTheTagsOfItsParts(t *testing.T) {
	for _, tag := range []string{"of-part", "of-piece", "of-absent"} {
		script.RunAs(t, tag, func(s *script.Script) {
			inheriting, down := gorge.WithInheritedTags(true), script.Failing(script.ErrSource)
			a, b, plain := s.PatientNode(inheriting), s.PatientNode(inheriting), s.PatientNode()
			b.FetchWith("part", from(b, "piece", script.AddingTag("of-piece", script.Returning("v"))), "of-part").Returns("<v>")
			a.FetchWith("page", func(ctx context.Context) (string, error) {
				_, _ = a.Cache.Fetch(ctx, "absent", script.Long, script.Failing(gorge.ErrNotFound), "of-absent")
				return from(a, "part", down)(ctx)
			}).Returns("<<v>>")
			plain.FetchWith("plain", from(plain, "part", down)).Returns("<<v>>")
			s.AllHave("page", "<<v>>", a, b)

			b.InvalidateTags(tag).Succeeds()
			s.AllHave("page", script.Nothing, a, b)
			s.AllHave("plain", "<<v>>")
		})
	}
}
