package read_test

import (
	"context"
	"fmt"
	"testing"
	"time"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/internal/expect"
	"github.com/gorgecache/gorge/internal/script"
)

// These tests are about what a node serves from L1 while it cannot use Redis.

const maxStaleness = 5 * time.Second // the default

func TestLoadersShareAnInnerKeyDuringAnOutage(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a, loads := s.Node(), 0
		a.Cut()
		shared := func(context.Context) (string, error) {
			loads++
			return fmt.Sprint(loads), nil
		}
		var pages []*script.Call
		for _, page := range script.Numbered("page", 1000) {
			pages = append(pages, a.FetchWith(page, from(a, "shared", shared)))
		}
		for _, page := range pages {
			page.Returns("<1>")
		}
		s.Pass(maxStaleness)
		a.FetchWith("later", from(a, "shared", shared)).Returns("<2>")
	})
}

// The page holds a token, and Redis is back by the time that it is built.
func TestEntryBuiltFromMemoryStaysOutOfRedis(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a, b, built := s.PatientNode(), s.PatientNode(), s.Gate()
		a.Loads("part", "old")
		page := a.SlowFetch("page", func(ctx context.Context) (string, error) {
			defer built.Enter()
			return from(a, "part", script.Returning("new"))(ctx)
		})
		message := a.Hold(script.Message())
		b.Delete("part").Succeeds()
		heal := refuseAll(a)
		page.Finish()
		built.Reached(1)
		heal()
		message.Release()
		built.Open()
		page.Returns("<old>")
		s.AllHave("page", script.Nothing, b)
	})
}

func TestEntryBuiltFromMemoryTakesTheOldestStamp(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a := s.Node()
		refuseAll(a)
		a.Loads("part", "old")
		s.Pass(maxStaleness / 2)
		a.FetchWith("page", from(a, "part", script.Returning("new"))).Returns("<old>")
		s.Pass(maxStaleness / 2)
		a.FetchWith("page", from(a, "part", script.Returning("new"))).Returns("<new>")
	})
}

func TestPageThatIsDeletedDuringAnOutageIsCachedAgain(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a := s.Node()
		a.Cut()
		a.FetchWith("page", from(a, "part", script.Returning("old"))).Returns("<old>")
		a.Delete("page").Fails(gorge.ErrUnavailable)
		built, err := a.FetchWith("page", from(a, "part", script.Returning("new"))).Wait()
		expect.NoError(s.T(), err)
		a.Hits("page", built, gorge.SourceL1)
	})
}

func TestEachViewIsHeldToItsOwnBound(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		const bound = 500 * time.Millisecond
		permissions := s.PatientNode(staleIfError, gorge.WithMaxStaleness(bound))
		catalogue := permissions.View(gorge.WithMaxStaleness(script.Long))
		catalogue.Loads("live", "v")
		loadExpired(s, catalogue, "expired", "v")
		refuseAll(permissions)
		slow := catalogue.SlowFetch("loading", script.Returning("old"))
		s.Pass(bound)

		catalogue.Hits("live", "v", gorge.SourceL1)
		catalogue.FetchWith("expired", sourceIsDown).ReturnsStale("v")
		for _, key := range []string{"live", "expired", "loading"} {
			permissions.FetchWith(key, sourceIsDown).Fails(script.ErrSource)
		}
		permissions.FetchWith("page", from(catalogue, "live", sourceIsDown)).Fails(script.ErrSource)
		slow.Finish().Succeeds()
	})
}
