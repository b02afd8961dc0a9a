package read

import (
	"context"
	"runtime"
	"slices"
	"time"

	"github.com/gorgecache/gorge/internal/flight"
)

// A Loader's misses share an attempt that does not start at once: it first gathers the keys of
// other callers. Each caller has its own place in that flight, so it waits, leaves and is judged as any other.

// A gatherer is how a call of a Loader adds its keys to those of other calls.
type gatherer[T any] interface {
	// gatherMisses gives each open key a place in a flight. The caller calls leave when it has its results.
	gatherMisses(ctx context.Context, c *call[T], wanted []want[T]) (leave func())
	gatherRefreshes(ctx context.Context, due []*cached[T])
	// maxKeys is the most that one load may be given.
	maxKeys() int
}

// A gathering is the batch of one kind that a Loader is filling. The lock of its group guards it.
type gathering[K comparable, T any] struct {
	group *flight.Group[flightInfo, status[T]]
	open  *batch[K, T] // or nil
	// arrivals numbers the callers, and waiting counts those that have not left.
	arrivals, waiting int
}

// A batch is an attempt that has not started yet.
type batch[K comparable, T any] struct {
	*attempt[T]
	// ctx is that of its first caller, whose number is firstArrival. So many earlier callers have yet to leave.
	ctx                   context.Context
	firstArrival, earlier int
	// ids has its keys as the loader takes them, by their text.
	ids   map[string]K
	timer *time.Timer
}

// loaderCall is a gatherer.
type loaderCall[K comparable, T any] struct {
	*Loader[K, T]
	ids map[string]K
}

func (l loaderCall[K, T]) maxKeys() int { return l.MaxBatch }

func (l loaderCall[K, T]) gatherMisses(ctx context.Context, c *call[T], wanted []want[T]) (leave func()) {
	g := &l.misses
	var full []*batch[K, T]
	var opened *batch[K, T]
	g.group.Lock()
	g.arrivals++
	arrival, others := g.arrivals, g.waiting
	g.waiting++
	for i := range wanted {
		w := &wanted[i]
		w.own = w.open && !c.join(g.group, w)
		if !w.own {
			continue
		}
		if g.open == nil {
			opened = l.openBatch(ctx, g)
			opened.firstArrival, opened.earlier = arrival, others
		}
		g.open.isMerged = g.open.isMerged || g.open != opened
		w.place = l.add(g.open, w.key, status[T]{state: looking})
		full = l.closeIfFull(g, full)
	}
	g.group.Unlock()

	for _, b := range full {
		b.launch()
	}
	if opened != nil && others == 0 {
		runtime.Gosched() // there is nobody to wait for, but callers that are ready to run may add their keys
		g.launch(opened)
	}
	return func() { g.leave(arrival) }
}

// leave starts the open batch once all the callers that it was waiting behind have gone.
func (g *gathering[K, T]) leave(arrival int) {
	g.group.Lock()
	g.waiting--
	b := g.open
	isLast := false
	if b != nil && arrival < b.firstArrival {
		b.earlier--
		isLast = b.earlier == 0
	}
	g.group.Unlock()
	if isLast {
		g.launch(b)
	}
}

// gatherRefreshes lets each batch wait for the whole window, since no caller waits for it.
func (l loaderCall[K, T]) gatherRefreshes(ctx context.Context, due []*cached[T]) {
	g := &l.refreshes
	var full []*batch[K, T]
	g.group.Lock()
	for _, old := range due {
		if g.group.Has(old.Key) {
			continue
		}
		switch {
		case g.open != nil:
			g.open.isMerged = true
		case l.view.node.takeRefreshSlot():
			l.openBatch(ctx, g).isRefresh = true
		default:
			continue
		}
		key, first := toRefresh(old)
		l.add(g.open, key, first)
		full = l.closeIfFull(g, full)
	}
	g.group.Unlock()
	for _, b := range full {
		b.launch()
	}
}

// openBatch is called with the group's lock held, as are add and closeIfFull.
func (l loaderCall[K, T]) openBatch(ctx context.Context, g *gathering[K, T]) *batch[K, T] {
	b := &batch[K, T]{ctx: ctx, ids: make(map[string]K)}
	b.attempt = l.view.newAttempt(g.group, l.requestFor(b.ids), l.view.nobody(), 1)
	b.flight.Hold()
	b.timer = time.AfterFunc(l.Window, func() { g.launch(b) })
	g.open = b
	return b
}

func (l loaderCall[K, T]) add(b *batch[K, T], key string, first status[T]) flight.Place[flightInfo, status[T]] {
	text := l.view.shortKey(key)
	// A caller does not join a flight that is older than a write of its key. But this one has read nothing yet.
	//guard:batch-has-each-key-once false -> TestAKeyThatIsDeletedWhileItsBatchGathersIsAskedForOnce
	if _, has := b.ids[text]; has {
		return b.flight.Enter(slices.IndexFunc(b.keys, func(k keyState[T]) bool { return k.key == key }))
	}
	b.ids[text] = l.ids[text]
	return b.add(key, first)
}

func (l loaderCall[K, T]) closeIfFull(g *gathering[K, T], full []*batch[K, T]) []*batch[K, T] {
	if len(g.open.keys) == l.MaxBatch {
		full = append(full, g.open)
		g.open = nil
	}
	return full
}

// launch starts b, unless it is not the open batch any more.
func (g *gathering[K, T]) launch(b *batch[K, T]) {
	g.group.Lock()
	isOpen := g.open == b
	if isOpen {
		g.open = nil
	}
	g.group.Unlock()
	if isOpen {
		b.launch()
	}
}

func (b *batch[K, T]) launch() {
	b.timer.Stop()
	b.start(b.ctx)
	b.flight.Release()
}
