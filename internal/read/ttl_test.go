package read_test

import (
	"context"
	"fmt"
	"testing"
	"time"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/internal/bubble"
	"github.com/gorgecache/gorge/internal/expect"
	"github.com/gorgecache/gorge/internal/script"
)

func TestJitterOnlyShortensAndSparesAdd(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		c := script.Local[int](t, gorge.WithExpirationJitter(0.5), gorge.WithL1TTL(time.Hour), gorge.WithDefaultTTL(100*time.Second))
		alive := func(prefix string) (n int) {
			for i := range 200 {
				if expect.ErrOf(c.Get(t.Context(), fmt.Sprint(prefix, i))) == nil {
					n++
				}
			}
			return n
		}
		for i := range 200 {
			expect.NoError(t, c.Set(t.Context(), fmt.Sprint("set", i), i, 0))
			expect.NoError(t, expect.ErrOf(c.Add(t.Context(), fmt.Sprint("add", i), i, 0)))
		}
		time.Sleep(50*time.Second - 1)
		expect.Equal(t, alive("set"), 200)
		time.Sleep(25 * time.Second)
		if n := alive("set"); n < 40 || n > 160 {
			t.Errorf("%d of 200 are alive half way through the jitter", n)
		}
		time.Sleep(25 * time.Second)
		expect.Equal(t, alive("set"), 0)
		expect.Equal(t, alive("add"), 200)
	})
}

func TestLateReaderExpiresAtTheOriginalDeadline(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		const ttl = time.Second
		a, b := s.PatientNode(), s.PatientNode()
		a.Do("Fetch", func(ctx context.Context) (string, error) { return a.Cache.Fetch(ctx, "k", ttl, script.Returning("v")) }).Succeeds()
		s.Pass(ttl * 9 / 10)
		b.Has("k", "v")
		s.Pass(ttl / 10)
		a.Has("k", script.Nothing)
		b.Has("k", script.Nothing)
	})
}

func TestSlowReplyDoesNotExtendTheTTL(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		const ttl = 500 * time.Millisecond
		a := s.PatientNode()
		a.SetFor(ttl, "k", "v").Succeeds()
		reply := a.Hold(script.ReplyTo(script.Lookup("k")))
		get := a.Get("k")
		s.Pass(ttl)
		reply.Release()
		_, _ = get.Wait() // it began while the value was live, so either answer is right
		a.Has("k", script.Nothing)
	})
}

func TestL1TTLBoundsOnlyTheCopy(t *testing.T) {
	script.Run(t, func(s *script.Script) {
		a := s.PatientNode(gorge.WithL1TTL(brief))
		a.Loads("k", "v")
		s.Pass(brief)
		a.Hits("k", "v", gorge.SourceL2)
	})
}
