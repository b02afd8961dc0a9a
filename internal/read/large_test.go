package read_test

import (
	"context"
	"strings"
	"testing"
	"time"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/internal/expect"
	"github.com/gorgecache/gorge/internal/script"
	"github.com/gorgecache/gorge/invalidation"
)

// These tests are about large values, large batches and many writes.

func TestTheLargestValueInL1GrowsWithL1(t *testing.T) {
	const warning = "too large for L1"
	large := strings.Repeat("v", 1_200_000)
	script.RunAs(t, "1 GiB", func(s *script.Script) {
		a := s.PatientNode(gorge.WithL1MaxBytes(1 << 30))
		a.Loads("k", large)
		a.Hits("k", large, gorge.SourceL1)
	})
	script.RunAs(t, "the default", func(s *script.Script) {
		a := s.PatientNode()
		for _, key := range script.Numbered("read once", busyReads+1) {
			a.Loads(key, large)
		}
		a.Logged(warning, 0)
		for range busyReads + 1 {
			a.Hits("read once0", large, gorge.SourceL2)
		}
		a.Logged(warning, 1)
		a.Logged("read once", 0)
	})
	script.RunAs(t, "smaller than the value", func(s *script.Script) {
		a := s.PatientNode(gorge.WithL1MaxBytes(100_000))
		for range busyReads {
			a.Fetch("k", large[:200_000]).Succeeds()
		}
		a.Logged(warning, 1)
	})
}

const busyReads = 10

func TestManyOtherWritesDuringALoadDoNotCostASecond(t *testing.T) {
	others := script.Numbered("other", 25_000)
	for name, write := range map[string]func(*script.Node){
		"keys": func(a *script.Node) { a.Delete(others...).Succeeds() },
		"tags": func(a *script.Node) { a.InvalidateTags(others...).Succeeds() },
		"prefixes": func(a *script.Node) {
			a.Try("Invalidate", func(ctx context.Context) error {
				return a.Cache.Invalidate(ctx, invalidation.Prefixes(others[:500]...))
			}).Succeeds()
		},
	} {
		script.RunAs(t, name, func(s *script.Script) {
			a := s.PatientNode()
			kept := a.SlowFetch("k", script.AddingTag("t", script.Returning("v")))
			overtaken := a.SlowFetch("overtaken", script.AddingTag("u", script.Returning("old")))
			a.InvalidateTags("u").Succeeds()
			write(a)
			joined := a.Fetch("k", "second load")
			kept.Finish().Returns("v")
			joined.Returns("v")
			overtaken.Finish()
			a.Hits("k", "v", gorge.SourceL1)
			s.AllHave("k", "v", s.PatientNode())
			s.AllHave("overtaken", script.Nothing, a)
		})
	}
}

func TestALargeBatchOverASlowLinkIsStoredWhole(t *testing.T) {
	const roundTrip = 80 * time.Millisecond
	keys := script.Numbered("k", 10_000)
	script.Run(t, func(s *script.Script) {
		a := s.Node(gorge.WithLockTTL(time.Second))
		a.Delay(script.ReplyTo(script.AnyKey()), roundTrip)
		a.Try("FetchMany", func(ctx context.Context) error {
			_, err := a.Cache.FetchMany(ctx, keys, script.Long, func(_ context.Context, missing []string) (map[string]string, error) {
				return script.AllSetTo(missing, "v"), nil
			})
			return err
		}).Succeeds()
		found, err := s.Node().Cache.GetMany(s.T().Context(), keys)
		expect.NoError(s.T(), err)
		expect.Equal(s.T(), len(found), len(keys))
	})
}

func TestALoadWithThousandsOfTagsOverASlowLinkIsStored(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a := s.Node(gorge.WithLockTTL(time.Second))
		a.Delay(script.ReplyTo(script.AnyKey()), 80*time.Millisecond)
		a.Loads("k", "v", script.Numbered("tag", 5_000)...)
		s.AllHave("k", "v", s.Node())
	})
}

func TestPeersWaitOnlyLockTTLForTheLargeBatchOfANodeThatHasDied(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a, b, loading := s.Node(gorge.WithLockTTL(time.Second)), s.Node(), s.Gate()
		keys := script.Numbered("k", 3_000)
		a.Try("FetchMany", func(ctx context.Context) error {
			_, err := a.Cache.FetchMany(ctx, keys, script.Long, func(context.Context, []string) (map[string]string, error) {
				loading.Enter()
				return nil, errSource
			})
			return err
		})
		s.Pass(time.Millisecond)
		a.Cut()
		began := time.Now()
		b.Loads(keys[0], "v")
		if waited := time.Since(began); waited > 1100*time.Millisecond {
			s.T().Errorf("the peer has waited for %v", waited)
		}
	})
}
