package gorgetest_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"runtime"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/gorgetest"
	"github.com/gorgecache/gorge/internal/bubble"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func onBothClocks(t *testing.T, test func(*testing.T)) {
	t.Run("fake clock", func(t *testing.T) { bubble.Test(t, test) })
	t.Run("real clock", test)
}

func newView(t *testing.T, fleet *gorgetest.Fleet, opts ...gorge.Option) *gorge.Cache[string] {
	t.Helper()
	view, err := gorge.For[string](fleet.Node(opts...))
	must(t, err)
	return view
}

func must(t *testing.T, err error) {
	t.Helper()
	wantErr(t, err, nil)
}

func wantErr(t *testing.T, got, want error) {
	t.Helper()
	if !errors.Is(got, want) {
		t.Fatalf("got the error %v, want %v", got, want)
	}
}

// wantFetch fetches "k", for ten minutes, with a loader that gives "loaded".
func wantFetch(t *testing.T, view *gorge.Cache[string], value string, from gorge.Source) {
	t.Helper()
	got, err := view.FetchResult(t.Context(), "k", 10*time.Minute, func(context.Context) (string, error) { return "loaded", nil })
	if want := (gorge.Result[string]{Value: value, Source: from}); got != want || err != nil {
		t.Fatalf("got %+v and %v, want %+v", got, err, want)
	}
}

func TestNodesShareRedisAndHearEachOther(t *testing.T) {
	onBothClocks(t, func(t *testing.T) {
		fleet := gorgetest.NewFleet(t)
		a, b := newView(t, fleet), newView(t, fleet)
		wantFetch(t, a, "loaded", gorge.SourceLoader)
		wantFetch(t, b, "loaded", gorge.SourceL2)
		wantFetch(t, b, "loaded", gorge.SourceL1)
		for i := range 100 {
			must(t, a.Set(t.Context(), "k", fmt.Sprint(i), time.Hour))
			fleet.Settle()
			wantFetch(t, b, fmt.Sprint(i), gorge.SourceL2)
		}
	})
}

func TestFleetsShareNothing(t *testing.T) {
	wantFetch(t, newView(t, gorgetest.NewFleet(t)), "loaded", gorge.SourceLoader)
	wantFetch(t, newView(t, gorgetest.NewFleet(t)), "loaded", gorge.SourceLoader)
}

func TestSleepEndsTTLsInBothTiers(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		fleet := gorgetest.NewFleet(t, gorge.WithL1TTL(10*time.Second))
		a, b := newView(t, fleet), newView(t, fleet)
		must(t, a.Set(t.Context(), "k", "set", time.Minute))
		fleet.Settle()
		wantFetch(t, b, "set", gorge.SourceL2)
		time.Sleep(9 * time.Second)
		wantFetch(t, b, "set", gorge.SourceL1)
		time.Sleep(50 * time.Second)
		wantFetch(t, b, "set", gorge.SourceL2)
		time.Sleep(time.Second)
		wantFetch(t, b, "loaded", gorge.SourceLoader)
	})
}

func TestSleepEndsLocksAndCounters(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		fleet := gorgetest.NewFleet(t)
		ctx, a, b := t.Context(), fleet.Node(), fleet.Node()
		wantCount := func(node *gorge.Node, want int64) {
			t.Helper()
			if got, err := node.Increment(ctx, "n", 1, 10*time.Second); got != want {
				t.Fatalf("counted %d, %v, want %d", got, err, want)
			}
		}
		_, err := a.TryLock(ctx, "job", 10*time.Second)
		must(t, err)
		wantCount(a, 1)

		time.Sleep(9 * time.Second)
		_, err = b.TryLock(ctx, "job", time.Second)
		wantErr(t, err, gorge.ErrLocked)
		wantCount(b, 2)

		time.Sleep(time.Second)
		_, err = b.TryLock(ctx, "job", time.Second)
		must(t, err)
		wantCount(b, 1)
	})
}

func TestAHealthyFleetLetsNoTimePass(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		began := time.Now()
		fleet := gorgetest.NewFleet(t)
		a, b := newView(t, fleet), newView(t, fleet)
		must(t, a.Set(t.Context(), "k", "set", time.Hour))
		fleet.Settle()
		wantFetch(t, b, "set", gorge.SourceL2)
		if passed := time.Since(began); passed != 0 {
			t.Fatalf("%v have passed", passed)
		}
	})
}

func TestACutNodeServesFromMemoryForMaxStaleness(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		fleet := gorgetest.NewFleet(t)
		a, b := newView(t, fleet), newView(t, fleet)
		must(t, a.Set(t.Context(), "k", "old", time.Hour))
		fleet.Settle()
		wantFetch(t, b, "old", gorge.SourceL2)

		heal := fleet.Cut(b.Node)
		must(t, a.Set(t.Context(), "k", "new", time.Hour))
		fleet.Settle()
		wantFetch(t, b, "old", gorge.SourceL1)
		time.Sleep(5 * time.Second)
		wantFetch(t, b, "loaded", gorge.SourceLoader)

		heal()
		fleet.Settle()
		wantFetch(t, b, "new", gorge.SourceL2)
	})
}

func TestSettleWaitsForTheWritesThatRedisMissed(t *testing.T) {
	onBothClocks(t, func(t *testing.T) {
		fleet := gorgetest.NewFleet(t)
		// The reader comes first, so Settle must not be done with it before the writer has replayed.
		reader, writer := newView(t, fleet), newView(t, fleet)
		must(t, writer.Set(t.Context(), "k", "old", time.Hour))
		fleet.Settle()
		wantFetch(t, reader, "old", gorge.SourceL2)

		heal := fleet.Cut(writer.Node)
		wantErr(t, writer.Delete(t.Context(), "k"), gorge.ErrUnavailable)
		fleet.Settle()
		wantFetch(t, reader, "old", gorge.SourceL1)

		heal()
		fleet.Settle()
		wantFetch(t, reader, "loaded", gorge.SourceLoader)
	})
}

func TestSettleWaitsForAnUnlockThatRedisMissed(t *testing.T) {
	onBothClocks(t, func(t *testing.T) {
		fleet := gorgetest.NewFleet(t)
		ctx, a, b := t.Context(), fleet.Node(), fleet.Node()
		lock, err := a.TryLock(ctx, "job", time.Hour)
		must(t, err)
		heal := fleet.Cut(a)
		wantErr(t, lock.Unlock(ctx), gorge.ErrUnavailable)
		heal()
		fleet.Settle()
		_, err = b.TryLock(ctx, "job", time.Hour)
		must(t, err)
	})
}

func TestNodesUseRedisAgainAfterAnOutage(t *testing.T) {
	onBothClocks(t, func(t *testing.T) {
		fleet := gorgetest.NewFleet(t, gorge.WithCircuitBreakerTimeout(time.Hour))
		early := newView(t, fleet)
		must(t, early.Set(t.Context(), "k", "kept", time.Hour))

		end := fleet.Outage()
		late := newView(t, fleet)
		for _, view := range []*gorge.Cache[string]{early, late} {
			for range 10 {
				_, err := view.Get(t.Context(), "k")
				wantErr(t, err, gorge.ErrUnavailable)
			}
			if view.Stats().OpenBreakers != 1 {
				t.Fatal("the breaker is closed")
			}
		}
		wantFetch(t, late, "loaded", gorge.SourceLoader)

		end()
		fleet.Settle()
		for i, view := range []*gorge.Cache[string]{early, late} {
			wantFetch(t, view, "kept", gorge.SourceL2)
			// Add is never sent twice, so it would fail on a pooled connection from before the outage.
			_, err := view.Add(t.Context(), fmt.Sprint(i), "added", time.Hour)
			must(t, err)
		}
	})
}

func TestCutsAndOutagesOverlap(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		fleet := gorgetest.NewFleet(t)
		node := fleet.Node()
		for _, heal := range []func(){fleet.Cut(node), fleet.Outage(), fleet.Cut(node)} {
			wantErr(t, node.Sync(t.Context()), gorge.ErrUnavailable)
			heal()
			heal() // has no further effect
			fleet.Settle()
		}
		must(t, node.Sync(t.Context()))
	})
}

func TestATestMayCloseANodeOrEndDuringAnOutage(t *testing.T) {
	onBothClocks(t, func(t *testing.T) {
		fleet := gorgetest.NewFleet(t)
		closed, cut := fleet.Node(), fleet.Node()
		must(t, closed.Close())
		fleet.Settle()
		fleet.Outage()
		wantErr(t, cut.Clear(t.Context()), gorge.ErrUnavailable)
	})
}

func TestANodesOptionsOverrideTheFleets(t *testing.T) {
	fleet := gorgetest.NewFleet(t, gorge.WithNamespace("fleet"), gorge.WithWriteReplicas(2))
	first, second := fleet.Node(), fleet.Node(gorge.WithNamespace("own"))
	if got := first.Stats().Namespace + " " + second.Stats().Namespace; got != "fleet own" {
		t.Fatalf("the namespaces are %q", got)
	}
	must(t, second.Delete(t.Context(), "k"))
	must(t, second.Clear(t.Context()))
}

func TestDeletePrefixRemovesManyKeysWithAnyText(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		const prefix = "a\\E[*\xff?:"
		ctx, view := t.Context(), newView(t, gorgetest.NewFleet(t), gorge.WithL1Disabled(true))
		keys := make([]string, 2500)
		for i := range keys {
			keys[i] = fmt.Sprint(prefix, i)
		}
		keys[0] = "a\\E[*\xff!:kept"
		_, err := view.FetchMany(ctx, keys, time.Hour, func(_ context.Context, missing []string) (map[string]string, error) {
			values := make(map[string]string)
			for _, key := range missing {
				values[key] = "loaded"
			}
			return values, nil
		})
		must(t, err)
		wantKept := func(want int) {
			t.Helper()
			if got, err := view.GetMany(ctx, keys); len(got) != want || err != nil {
				t.Fatalf("got %d values and %v, want %d", len(got), err, want)
			}
		}
		wantKept(len(keys))
		must(t, view.DeletePrefix(ctx, prefix))
		wantKept(1)
		must(t, view.Clear(ctx))
		wantKept(0)
	})
}

// A recorder is a test whose fatal errors end only their goroutine.
type recorder struct {
	testing.TB
	failure string
	output  strings.Builder
}

func (r *recorder) Output() io.Writer { return &r.output }

func (r *recorder) Fatal(args ...any) { r.Fatalf("%s", fmt.Sprint(args...)) }

func (r *recorder) Fatalf(format string, args ...any) {
	r.failure = fmt.Sprintf(format, args...)
	runtime.Goexit()
}

func (r *recorder) wantFailure(t *testing.T, want string, mistake func()) {
	t.Helper()
	done := make(chan struct{})
	go func() {
		defer close(done)
		mistake()
	}()
	<-done
	if !strings.Contains(r.failure, want) {
		t.Errorf("the test failed with %q, want %q", r.failure, want)
	}
}

func TestMistakesFailTheTest(t *testing.T) {
	r := &recorder{TB: t}
	var fleet *gorgetest.Fleet
	t.Cleanup(func() { r.wantFailure(t, "has been closed", func() { fleet.Node() }) })
	fleet = gorgetest.NewFleet(r)
	stranger := gorgetest.NewFleet(t).Node()
	r.wantFailure(t, "WithMaxStaleness", func() { fleet.Node(gorge.WithMaxStaleness(-1)) })
	r.wantFailure(t, "not one of this fleet's", func() { fleet.Cut(stranger) })
}

func TestWarningsGoToTheTestsOutput(t *testing.T) {
	r := new(recorder)
	bubble.Test(t, func(t *testing.T) {
		r.TB = t
		fleet := gorgetest.NewFleet(r)
		silent, usual := fleet.Node(gorge.WithLogger(nil)), fleet.Node()
		fleet.Outage()
		wantErr(t, silent.Delete(t.Context(), "k"), gorge.ErrUnavailable)
		wantErr(t, usual.Delete(t.Context(), "k"), gorge.ErrUnavailable)
	})
	if got := r.output.String(); !strings.Contains(got, `waiting for Redis" node=2`) || strings.Contains(got, "node=1") {
		t.Errorf("the output is %q", got)
	}
}

func TestIdleNodesKeepHearingEachOther(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		fleet := gorgetest.NewFleet(t, gorge.WithL1TTL(time.Hour))
		a, b := newView(t, fleet), newView(t, fleet)
		must(t, a.Set(t.Context(), "k", "set", time.Hour))
		fleet.Settle()
		wantFetch(t, b, "set", gorge.SourceL2)
		time.Sleep(30 * time.Minute)
		wantFetch(t, b, "set", gorge.SourceL1)
	})
}
