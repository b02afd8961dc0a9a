package read_test

import (
	"context"
	"sync/atomic"
	"testing"
	"time"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/internal/bubble"
	"github.com/gorgecache/gorge/internal/expect"
	"github.com/gorgecache/gorge/internal/script"
)

func counting(loads *atomic.Int64, load script.Loader) script.Loader {
	return func(ctx context.Context) (string, error) {
		loads.Add(1)
		return load(ctx)
	}
}

func TestAFailedKeyIsLeftAloneUntilTheBackoffOrAWrite(t *testing.T) {
	for name, write := range writes {
		t.Run(name, func(t *testing.T) {
			bubble.Test(t, func(t *testing.T) {
				c := script.Local[string](t, gorge.WithLoadBackoff(time.Minute))
				down := func(ctx context.Context) (string, error) {
					gorge.AddTags(ctx, "t")
					return "", script.ErrSource
				}
				expect.Error(t, (<-async(t.Context(), c, down)).err, script.ErrSource)
				time.Sleep(time.Minute - 1)
				expect.Error(t, (<-async(t.Context(), c, script.Returning("too soon"))).err, script.ErrSource)
				expect.Equal(t, c.Stats().LoadsHeldBack, 1)
				time.Sleep(time.Nanosecond)
				expect.Error(t, (<-async(t.Context(), c, down)).err, script.ErrSource)
				expect.Equal(t, c.Stats().Loads, 2)

				expect.NoError(t, write(t.Context(), c.Node))
				expect.Equal(t, <-async(t.Context(), c, script.Returning("mended")), fromLoader("mended"))
			})
		})
	}
}

func TestAttemptsAreSpacedOutWhileAStaleValueStandsIn(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		c := script.Local[string](t, gorge.WithStaleIfError(time.Hour))
		strict := view(t, c.Node, gorge.WithStaleIfError(0))
		expect.NoError(t, c.Set(t.Context(), "k", "old", time.Second))
		time.Sleep(time.Second)
		var loads atomic.Int64
		read := func(times int, pause time.Duration) int64 {
			for range times {
				got := <-async(t.Context(), c, counting(&loads, script.Failing(script.ErrSource)))
				expect.Equal(t, got, answer{value: "old", source: gorge.SourceL1, stale: true})
				time.Sleep(pause)
			}
			return loads.Swap(0)
		}
		expect.Equal(t, read(200, 0), 3)
		expect.Equal(t, c.Stats().LoadsHeldBack, 197)
		read(200, 10*time.Millisecond)
		expect.Equal(t, read(1000, 10*time.Millisecond), 10)

		// A caller with nothing at hand is not held back, and a success ends the spacing.
		expect.Equal(t, <-async(t.Context(), strict, script.Returning("new")), fromLoader("new"))
		expect.NoError(t, c.Set(t.Context(), "k", "old", time.Nanosecond))
		time.Sleep(time.Nanosecond)
		expect.Equal(t, read(5, 0), 3)
	})
}

func TestFailedKeyIsLeftAloneUntilAPeerWritesOrLoadsIt(t *testing.T) {
	failTwice := func(s *script.Script) (a, b *script.Node) {
		a, b = s.PatientNode(gorge.WithLoadBackoff(script.Long)), s.PatientNode()
		a.FetchWith("k", script.Failing(script.ErrSource), "t").Fails(script.ErrSource)
		a.Fetch("k", "too soon", "t").Fails(script.ErrSource)
		return a, b
	}
	script.RunEach(t, script.Writes, func(s *script.Script, write script.Write) {
		a, b := failTwice(s)
		b.Write(write).Succeeds()
		a.Fetch("k", "new", "t").Returns("new")
	})
	script.RunAs(t, "Fetch", func(s *script.Script) {
		a, b := failTwice(s)
		b.Loads("k", "peer's") // the lease of the read that was held back is free
		a.Hits("k", "peer's", gorge.SourceL2)
	})
}
