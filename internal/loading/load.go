// Package loading keeps track of the loaders that run on a node.
//
// It knows what each has said and read (notes.go), which of them wait for each other (graph.go),
// whose turn it is (limiter.go), and which keys have just failed (failures.go).
package loading

import (
	"context"
	"iter"
	"sync"
	"sync/atomic"
	"time"

	"github.com/gorgecache/gorge/internal/format"
)

// A Load is one run of a loader, as the loader's context shows it.
type Load struct {
	// Graph is that of the load's node, and tells one node's loads from another's.
	Graph *Graph
	// Outer is the load whose loader asked for these keys, or nil.
	Outer *Load
	// Keys are those that stay unfinished until the loader returns.
	Keys []string
	// Tags are those that the call named.
	Tags []string
	// PermitFrom is the Limiter from which the load holds a permit, or nil.
	PermitFrom *Limiter
	// MaxStaleness is the shortest bound among the views of this load and those around it.
	MaxStaleness time.Duration
	// InheritsTags gives the entries the tags of all that the loader reads.
	InheritsTags bool
	// Prepare is called before the loader first reads from a node that has a Redis.
	Prepare func(context.Context) (*Preparation, error)

	preparation atomic.Pointer[Preparation]
	ended       atomic.Bool

	mu    sync.Mutex
	notes Notes
	// previous is a func() (T, bool) for the T of the load's view, or nil.
	previous any
}

// A Preparation is what a load learns before it first reads the cache.
type Preparation struct {
	// LastFlight is the number of the newest flight that may have read Redis before then.
	LastFlight uint64
	// Outage is set if Redis did not answer.
	Outage bool
	// UnderWay is the writes that had begun and not ended.
	UnderWay format.UnderWay
}

// Prepared returns the load's Preparation, and makes it the first time, after those of the loads around it.
func (l *Load) Prepared(ctx context.Context) (*Preparation, error) {
	if made := l.preparation.Load(); made != nil {
		return made, nil
	}
	if outer := l.Outer.running(); outer != nil {
		if _, err := outer.Prepared(ctx); err != nil {
			return nil, err
		}
	}
	made, err := l.Prepare(ctx)
	if err != nil {
		return nil, err
	}
	l.preparation.CompareAndSwap(nil, made)
	return l.preparation.Load(), nil
}

// OfferPrevious sets what Previous returns. It is called before the loader starts.
func (l *Load) OfferPrevious(previous any) { l.previous = previous }

// Previous returns what was offered, or nil once the load has ended. Like the notes, it takes a nil Load.
func (l *Load) Previous() any {
	if l == nil {
		return nil
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.previous
}

// End is called when the loader has returned, or is given up. No more is noted after that.
func (l *Load) End() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.previous = nil
	if !l.ended.Swap(true) && l.InheritsTags {
		l.notes.Reads.flatten() // which spares the loads around it a walk over all the levels below
	}
}

// AndOuter yields l and the loads around it, as far as they are still running.
func (l *Load) AndOuter() iter.Seq[*Load] {
	return func(yield func(*Load) bool) {
		load := l.running()
		for load != nil && yield(load) {
			load = load.Outer.running()
		}
	}
}

func (l *Load) running() *Load {
	for l != nil && l.ended.Load() {
		l = l.Outer
	}
	return l
}
