package loading

import (
	"context"

	"golang.org/x/sync/semaphore"
)

// A Limiter has a number of permits, and a loader runs only while it holds one.
type Limiter struct {
	permits *semaphore.Weighted
	graph   *Graph
	// waitsFor holds the limiters for whose permits this one's holders have ever had to wait. The graph's lock guards it.
	waitsFor map[*Limiter]bool
}

// NewLimiter returns a Limiter for loads that are in graph.
func NewLimiter(permits int, graph *Graph) *Limiter {
	return &Limiter{permits: semaphore.NewWeighted(int64(permits)), graph: graph, waitsFor: make(map[*Limiter]bool)}
}

// Acquire waits, in order, until a load of keys may start. It calls onWait first if that is not at once.
//
// A load that the holder of one of the permits is waiting for starts without one: they might otherwise
// all be held by loaders that wait for loads that cannot start. The same goes for limiters that wait for each other.
func (l *Limiter) Acquire(ctx context.Context, keys []string, onWait func()) (hasPermit bool, err error) {
	waiting, admit := context.WithCancel(ctx)
	defer admit()
	defer l.graph.enqueue(&queuedLoad{limiter: l, keys: keys, admit: admit})()
	if waiting.Err() != nil {
		return false, ctx.Err()
	}
	if l.permits.TryAcquire(1) {
		return true, nil
	}
	onWait()
	if l.permits.Acquire(waiting, 1) != nil {
		return false, ctx.Err()
	}
	return true, nil
}

// Release gives a permit back.
func (l *Limiter) Release() { l.permits.Release(1) }

// leadsTo reports whether l is other, or waits for it, however indirectly. The relation has no circles.
func (l *Limiter) leadsTo(other *Limiter) bool {
	for next := range l.waitsFor {
		//guard:limiters-in-a-circle false -> TestViewsWithLimitsThatFetchFromEachOtherFinish
		if next.leadsTo(other) {
			return true
		}
	}
	return l == other
}

// A queuedLoad waits for a permit, unless admit is called.
type queuedLoad struct {
	limiter *Limiter
	keys    []string
	admit   func()
}

// enqueue admits q as soon as its wait could be endless, which may be at once, until done is called.
func (g *Graph) enqueue(q *queuedLoad) (done func()) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.admitIfNeeded(q, q.keys, make(map[*Load]bool))
	g.queued.add(q.keys, q)
	return func() {
		g.mu.Lock()
		defer g.mu.Unlock()
		g.queued.remove(q.keys, q)
	}
}

// admitIfNeeded looks at the permit of each load that waits for keys, however indirectly.
func (g *Graph) admitIfNeeded(q *queuedLoad, keys []string, visited map[*Load]bool) {
	for _, key := range keys {
		for w := range g.wanting[key] {
			if visited[w.load] {
				continue
			}
			visited[w.load] = true
			switch held := w.load.PermitFrom; {
			case held == nil:
			case q.limiter.leadsTo(held):
				q.admit()
			default:
				held.waitsFor[q.limiter] = true
			}
			g.admitIfNeeded(q, w.load.Keys, visited)
		}
	}
}

// admitQueued calls admitIfNeeded for the queued loads that keys are waiting for, however indirectly.
func (g *Graph) admitQueued(keys []string, visited map[*Load]bool) {
	for _, key := range keys {
		for q := range g.queued[key] {
			g.admitIfNeeded(q, []string{key}, make(map[*Load]bool))
		}
		for load := range g.loading[key] {
			g.admitQueued(g.wantedBy(load, visited), visited)
		}
	}
}
