package read_test

import (
	"context"
	"testing"
	"time"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/internal/expect"
	"github.com/gorgecache/gorge/internal/script"
)

func getAll(a *script.Node, key string, callers int) (calls []*script.Call) {
	for range callers {
		calls = append(calls, a.Get(key))
	}
	return calls
}

func TestGetsOfOneKeyShareARead(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a := s.PatientNode()
		s.PatientNode().Set("k", "v").Succeeds()
		reads := a.Count(script.Lookup("k"))
		reply := a.Hold(script.ReplyTo(script.Lookup("k")))
		gets := getAll(a, "k", 200)
		reply.Release()
		for _, get := range gets {
			get.Returns("v")
		}
		expect.Equal(s.T(), reads(), 1)
		expect.Equal(s.T(), a.Cache.Stats().L2Hits, 200)
	})
}

func TestAGetTakesNoMissFromAReadThatWasSentBeforeIt(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a, b := s.PatientNode(), s.PatientNode()
		a.Hold(script.Message())
		reads := a.Count(script.Lookup("k"))
		reply := a.Hold(script.ReplyTo(script.Lookup("k")))
		early := a.Get("k")
		b.Set("k", "v").Succeeds()
		late := getAll(a, "k", 200)
		second := a.Hold(script.ReplyTo(script.Lookup("k")))
		reply.Release()
		second.Release()
		early.Fails(gorge.ErrMiss)
		for _, get := range late {
			get.Returns("v")
		}
		expect.Equal(s.T(), reads(), 2)
	})
}

func TestAGetTakesNoValueFromAReadThatAWriteHasOvertaken(t *testing.T) {
	race := func(a, writer *script.Node) {
		writer.Set("k", "old").Succeeds()
		reply := a.Hold(script.ReplyTo(script.Lookup("k")))
		early := a.Get("k")
		writer.Delete("k").Succeeds()
		late := a.Get("k")
		reply.Release()
		early.Returns("old")
		late.Fails(gorge.ErrMiss)
	}
	script.RunAs(t, "its own node's", func(s *script.Script) {
		a := s.PatientNode()
		race(a, a)
	})
	script.RunAs(t, "without L1, one that it has not heard of", func(s *script.Script) {
		a := s.PatientNode(gorge.WithL1Disabled(true))
		a.Hold(script.Message())
		race(a, s.PatientNode())
	})
}

func TestAGetThatLeavesFailsNoneThatHaveJoinedIt(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a := s.PatientNode()
		s.PatientNode().Set("k", "v").Succeeds()
		a.Hold(script.ReplyTo(script.Lookup("k")))
		first, joined := a.Get("k"), a.Get("k")
		first.Cancel().Fails(context.Canceled)
		joined.Returns("v")
	})
}

func TestAGetTakesNoErrorAndNoExpiredValueFromAnEarlierRead(t *testing.T) {
	script.RunAs(t, "error", func(s *script.Script) {
		a := s.PatientNode(gorge.WithRedisTimeout(time.Second))
		s.PatientNode().Set("k", "v").Succeeds()
		a.Hold(script.ReplyTo(script.Lookup("k")))
		early := a.Get("k")
		s.Pass(990 * time.Millisecond)
		a.Get("k").Returns("v")
		early.Fails(gorge.ErrUnavailable)
	})
	script.RunAs(t, "expired", func(s *script.Script) {
		a := s.PatientNode()
		s.PatientNode().SetFor(time.Second, "k", "v").Succeeds()
		reply := a.Hold(script.ReplyTo(script.Lookup("k")))
		a.Get("k")
		s.Pass(2 * time.Second)
		late := a.Get("k")
		reply.Release()
		late.Fails(gorge.ErrMiss)
	})
}

func TestABatchHoldsUpNoGetAndKeepsWhatRedisGaveBeforeItsDeadline(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a, b := s.PatientNode(gorge.WithL1Disabled(true)), s.PatientNode()
		b.Set("plain", "v").Succeeds()
		b.Set("tagged", "w", "t").Succeeds()
		a.Hold(script.OnKey(script.Tag("t")))
		var found map[string]string
		batch := a.Try("GetMany", func(ctx context.Context) (err error) {
			ctx, cancel := context.WithTimeout(ctx, time.Second)
			defer cancel()
			found, err = a.Cache.GetMany(ctx, []string{"plain", "tagged"})
			return err
		})
		a.Get("plain").Returns("v")
		batch.IsWaiting()
		batch.Fails(context.DeadlineExceeded)
		expect.Equal(s.T(), len(found), 1)
		expect.Equal(s.T(), found["plain"], "v")
	})
}

func TestAGetSharesNoReadWithAViewOfOtherSettings(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a := s.PatientNode()
		s.PatientNode().FetchWith("k", script.Failing(gorge.ErrNotFound)).Fails(gorge.ErrNotFound)
		reply := a.Hold(script.ReplyTo(script.Lookup("k")))
		first, other := a.Get("k"), a.View(gorge.WithNegativeCacheTTL(0)).Get("k")
		reply.Release()
		first.Fails(gorge.ErrNotFound)
		other.Fails(gorge.ErrMiss)
	})
}
