package coherence

import (
	"context"
	"errors"
	"sync/atomic"
	"testing"
	"time"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/integration/redistest"
)

func (n *node) goClose() *call {
	n.w.Helper()
	return n.w.goDo(func(ctx context.Context) error {
		ctx.Done() // lets goDo return
		return n.Close()
	})
}

// refreshing returns a node whose refresh window is the second half of a long TTL.
func (w *world) refreshing(opts ...gorge.Option) *node {
	w.Helper()
	return w.node(append(opts, gorge.WithStaleWhileRevalidate(true), gorge.WithStaleTTL(long), polling)...)
}

// setDue leaves a value that has entered that window.
func (n *node) setDue(key, value string, tags ...string) {
	n.w.Helper()
	n.set(key, value, tags...)
	n.w.age(key, long/4)
}

// blockRefresh reads a value that is due, and returns the gate at which its refresh has stopped.
func (n *node) blockRefresh(key, value string, load loader, tags ...string) *gate {
	n.w.Helper()
	g := n.w.gate()
	read := n.goFetch(key, g.before(load), tags...)
	read.want(value)
	read.cancel()
	g.wait()
	return g
}

// This test is not parallel, since it looks at all goroutines.
func TestNoGoroutineOutlivesClose(t *testing.T) {
	redistest.Each(t, func(t *testing.T, d *redistest.Deployment) {
		redistest.NoLeaks(t)
		w := newWorld(t, d)
		a, b := w.refreshing(), w.node()
		untilClosed := func(ctx context.Context) (string, error) {
			<-ctx.Done()
			return "", ctx.Err()
		}
		a.setDue("due", "old", "t")
		a.blockRefresh("due", "old", untilClosed).open()
		loading := a.block("k", untilClosed)
		loading.open()
		waiting := b.goWait("k", returning("v"))
		w.must(b.Close())
		w.must(a.Close())
		w.wantErr(waiting.wait(), gorge.ErrClosed)
		w.wantErr(loading.call.wait(), gorge.ErrClosed)
	})
}

func TestCloseReleasesLeases(t *testing.T) {
	sharded(t, func(w *world) {
		a, b := w.node(), w.node()
		a.block("k", func(ctx context.Context) (string, error) {
			<-ctx.Done()
			return "", ctx.Err()
		}).open()
		waiter := b.goWait("k", returning("v"))
		w.must(a.Close())
		waiter.want("v")
	})
}

func TestCloseBesideCalls(t *testing.T) {
	each(t, func(w *world) {
		a := w.direct(polling)
		calls := []func(context.Context) error{
			func(ctx context.Context) error { _, err := a.Fetch(ctx, "k", long, returning("v"), "t"); return err },
			func(ctx context.Context) error { _, err := a.Get(ctx, "k"); return err },
			func(ctx context.Context) error { return a.Set(ctx, "k", "v", long, "t") },
			func(ctx context.Context) error { return a.Delete(ctx, "k") },
			func(ctx context.Context) error { return a.InvalidateTags(ctx, "t") },
			a.Sync,
		}
		var made atomic.Int64
		traffic := w.goDo(func(ctx context.Context) error {
			together(2*len(calls), func(i int) {
				for ctx.Err() == nil {
					err := calls[i/2](ctx)
					made.Add(1)
					if errors.Is(err, gorge.ErrClosed) {
						return
					}
					if err != nil && !errors.Is(err, gorge.ErrMiss) {
						w.Errorf("call %d: %v", i/2, err)
					}
					time.Sleep(time.Millisecond)
				}
			})
			return nil
		})
		w.eventually("calls are flowing", func() bool { return made.Load() > 200 })
		first, second := a.goClose(), a.goClose()
		w.must(first.wait())
		w.must(second.wait())
		w.must(traffic.wait())
		for _, call := range calls {
			w.wantErr(call(w.Context()), gorge.ErrClosed)
		}
	})
}

// The client would wait for an hour, so it is the node that gives up.
func TestCloseOnADeadLink(t *testing.T) {
	each(t, func(w *world) {
		link := w.Link(w.T)
		a := w.nodeOn(link.Client(w.T, neverTimingOut), quick)
		link.Silence()
		a.failToApply(deleteKey)
		err := a.goClose().wait()
		w.wantErr(err, gorge.ErrUnavailable)
		w.wantErrText(err, "1 unconfirmed writes are lost")
		link.Cut()
	})
}

func TestClientClosedBeforeTheCache(t *testing.T) {
	each(t, func(w *world) {
		var exchanges atomic.Int64
		client := w.Client(w.T)
		a := w.nodeOn(client, quick, gorge.WithObserver(observerFunc(func(_ context.Context, event gorge.Event) func(gorge.Outcome) {
			if event.Op == gorge.OpRedis {
				exchanges.Add(1)
			}
			return nil
		})))
		w.must(client.Close())
		began := time.Now()
		exchanges.Store(0)
		a.wantLoad("k", "v")
		a.failToApply(deleteKey)
		w.wantErr(a.Sync(w.Context()), gorge.ErrUnavailable)
		if rate := float64(exchanges.Load()) / time.Since(began).Seconds(); rate > 100 {
			w.Errorf("the node tries Redis %.0f times a second", rate)
		}
		w.wantErr(a.goClose().wait(), gorge.ErrUnavailable)
	})
}
