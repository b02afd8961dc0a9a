package coherence

import (
	"context"
	"runtime"
	"testing"
	"time"

	"github.com/gorgecache/gorge"
)

const (
	// leaseTTL leaves a renewal more than three seconds to be late by.
	leaseTTL = 5 * time.Second
	poll     = 20 * time.Millisecond
)

var polling = gorge.WithLockSleep(poll)

// The waiter never polls, and the lease never expires: only a message can move it.
func TestWaiterIsWokenHoweverTheLoadEnds(t *testing.T) {
	sharded(t, func(w *world) {
		for _, c := range []struct {
			name       string
			load       loader
			err, value string
		}{
			{"stores", returning("holder's"), "", "holder's"},
			{"declines", uncached(returning("holder's")), "", "waiter's"},
			{"fails", failing(errSource), errSource.Error(), "waiter's"},
			{"panics", func(context.Context) (string, error) { panic("boom") }, "boom", "waiter's"},
			{"exits", func(context.Context) (string, error) { runtime.Goexit(); return "", nil }, "Goexit", "waiter's"},
		} {
			w.run(c.name, func(w *world) {
				a, b := w.node(), w.node()
				slow := a.block("k", c.load)
				joined, waiter := a.goFetch("k", returning("joiner's")), b.goWait("k", returning("waiter's"))
				for _, err := range []error{slow.finish(), joined.wait()} {
					if c.err == "" {
						w.must(err)
					} else {
						w.wantErrText(err, c.err)
					}
				}
				waiter.want(c.value)
			})
		}
	})
}

func TestWriteWakesAWaiter(t *testing.T) {
	sharded(t, func(w *world) {
		a, b := w.node(), w.node()
		a.block("k", returning("old"))
		waiter := b.goWait("k", returning("loaded"))
		a.set("k", "new")
		waiter.want("new")
	})
}

// An observerFunc hears of each operation as it starts, and may return what is to hear of its end.
type observerFunc func(context.Context, gorge.Event) func(gorge.Outcome)

func (f observerFunc) Start(ctx context.Context, event gorge.Event) (context.Context, func(gorge.Outcome)) {
	return ctx, f(ctx, event)
}

type marked struct{}

func TestViewsOfTwoTypesFetchOneKey(t *testing.T) {
	each(t, func(w *world) {
		type point struct{ X, Y int }
		a := w.node()
		points, err := gorge.For[*point](a.Node)
		w.must(err)
		fetchPoint := func(ctx context.Context) error {
			got, err := points.Fetch(ctx, "k", long, func(context.Context) (*point, error) { return &point{1, 2}, nil })
			if err == nil && (got == nil || *got != point{1, 2}) {
				w.Errorf("the view of points got %v", got)
			}
			return err
		}
		text := a.block("k", returning("text"))
		other := w.goDo(fetchPoint)
		w.must(text.finish())
		text.want("text")
		w.must(other.wait())
		together(8, func(i int) {
			for range 20 {
				var err error
				got := "text"
				if i%2 == 0 {
					err = fetchPoint(w.Context())
				} else {
					got, err = a.Fetch(w.Context(), "k", long, returning("text"))
				}
				if got != "text" || err != nil {
					w.Errorf("Fetch returned %q, %v", got, err)
				}
			}
		})
	})
}
