package write_test

import (
	"context"
	"strings"
	"testing"
	"time"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/internal/expect"
	"github.com/gorgecache/gorge/internal/memredis"
	"github.com/gorgecache/gorge/internal/script"
	"github.com/gorgecache/gorge/invalidation"
)

// These tests are about how writes enter the queue for replay, and leave it.

func TestIdleNodeReplaysAMissedWrite(t *testing.T) {
	script.RunEach(t, script.Writes, func(s *script.Script, write script.Write) {
		a, b := s.PatientNode(gorge.WithRedisTimeout(time.Second)), s.PatientNode()
		b.Loads("k", "old", "t")
		heal := a.Cut()
		a.Write(write).Fails(gorge.ErrUnavailable)
		b.Has("k", "old")
		heal()
		s.Pass(maxStaleness)
		b.Has("k", script.Nothing)
		a.Recover()
		s.AllHave("k", script.Nothing, a, b)
	})
}

func TestWriteUnderAnEndedContextIsReplayed(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a, b := s.PatientNode(), s.PatientNode()
		b.Loads("k", "old")
		ended, cancel := context.WithCancel(s.T().Context())
		cancel()
		err := a.Cache.Delete(ended, "k")
		expect.Error(s.T(), err, gorge.ErrUnavailable)
		expect.Error(s.T(), err, context.Canceled)
		a.Recover()
		s.AllHave("k", script.Nothing, a, b)
	})
}

func TestQueueMergesRepeatsAndOverflowsIntoClear(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a, b := s.PatientNode(), s.PatientNode()
		b.Loads("untouched", "v")
		heal := refuseWrites(a)
		for range 3 {
			a.Delete("k").Fails(gorge.ErrUnavailable)
		}
		expect.Equal(s.T(), a.Cache.Stats().QueuedWrites, 1)
		a.Has("untouched", "v")

		unsent(a, invalidation.Keys(script.Numbered("k", 100_001)...)).Fails(gorge.ErrUnavailable)
		expect.Equal(s.T(), a.Cache.Stats().QueuedWrites, 1)
		a.Logged("will be cleared", 1)
		heal()
		a.Recover()
		s.AllHave("untouched", script.Nothing, a, b)
	})
}

func TestRefusedWriteDoesNotHoldUpTheOthers(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a, b := s.PatientNode(), s.PatientNode()
		others := []string{"k", "many1", "many2", "p:1", "tagged"}
		for _, key := range others {
			b.Loads(key, "old", "of "+key)
		}
		b.Loads("refused:1", "old")
		a.Reject(script.Request("a request for a refused key", func(c memredis.Command) bool {
			names := c.Keys()
			if c.Name() == "scan" {
				names = c
			}
			return strings.Contains(strings.Join(names, " "), script.Entry("refused"))
		}), "NOPERM no such keys")
		// The replay waits at its first step, so that all the writes meet in the queue.
		probe := a.Hold(script.Announcement())
		for _, change := range []invalidation.Change{
			invalidation.Keys("refused"), invalidation.Prefixes("refused:"),
			invalidation.Keys("k"), invalidation.Keys("many1", "many2"), invalidation.Prefixes("p:"), invalidation.Tags("of tagged"),
		} {
			unsent(a, change).Fails(gorge.ErrUnavailable)
		}
		s.Pass(time.Second)
		probe.Release()
		s.PassUntil("only the refused writes are left", func() bool { return a.Cache.Stats().QueuedWrites == 2 })
		for _, key := range others {
			s.AllHave(key, script.Nothing, b)
		}
	})
}

func TestDeletionWithoutItsMessageIsSentOnce(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a, b := s.PatientNode(), s.PatientNode()
		b.Set("k", "old").Succeeds()
		a.Reject(script.Announcement(), "NOPERM no channels")
		heal := a.Reject(script.Change("k"), "ERR refused")
		a.Delete("k").Fails(gorge.ErrUnavailable)
		heal()
		s.Pass(maxStaleness)
		expect.Equal(s.T(), s.Exists(script.Entry("k")), false)

		b.Set("k", "new").Succeeds()
		attempts := a.Count(script.Announcement())
		s.PassUntil("the node has tried three more times", func() bool { return attempts() >= 3 })
		b.Has("k", "new")
	})
}
