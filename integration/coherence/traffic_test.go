package coherence

import (
	"context"
	"maps"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/gorgecache/gorge"
)

// recovering returns a node whose timers are short enough to find its way past a dead server.
func (w *world) recovering() *node {
	w.Helper()
	return w.direct(quick, polling, gorge.WithLockTTL(leaseTTL), gorge.WithMaxStaleness(2*time.Second), gorge.WithCircuitBreakerTimeout(4*brief))
}

// A traffic keeps changing a few records in a source, writing on one node and reading on the next.
// It fails the test when a read after an acknowledged write and a Sync is out of date.
type traffic struct {
	w       *world
	nodes   []*node
	keys    []string
	sources []atomic.Int64
	checked atomic.Int64
	call    *call
	stopped atomic.Bool

	mu     sync.Mutex
	failed map[string]bool
}

// startTraffic gives every key and tag the prefix, which may pick a Cluster slot.
func (w *world) startTraffic(prefix string, nodes ...*node) *traffic {
	w.Helper()
	const records = 4
	tr := &traffic{w: w, nodes: nodes, keys: numbered(prefix+"k", records), sources: make([]atomic.Int64, records), failed: map[string]bool{}}
	tr.call = w.goDo(func(ctx context.Context) error {
		together(records, func(i int) {
			for !tr.stopped.Load() && ctx.Err() == nil {
				if err := tr.step(ctx, i); err != nil {
					tr.mu.Lock()
					tr.failed[err.Error()] = true
					tr.mu.Unlock()
				}
				time.Sleep(5 * time.Millisecond)
			}
		})
		return nil
	})
	w.Cleanup(func() { <-tr.call.done })
	tr.flow()
	return tr
}

func (tr *traffic) step(ctx context.Context, i int) (err error) {
	key, version := tr.keys[i], tr.sources[i].Add(1)
	value := strconv.FormatInt(version, 10)
	writer, reader := tr.nodes[int(version)%len(tr.nodes)], tr.nodes[int(version+1)%len(tr.nodes)]
	switch version % 3 {
	case 0:
		err = writer.Set(ctx, key, value, long, key)
	case 1:
		err = writer.Delete(ctx, key)
	default:
		err = writer.InvalidateTags(ctx, key)
	}
	if err != nil {
		return err
	}
	for _, n := range []*node{reader, writer} {
		if err := n.Sync(ctx); err != nil {
			return err
		}
		if got, err := n.Fetch(ctx, key, long, returning(value), key); ctx.Err() == nil && (got != value || err != nil) {
			tr.w.Errorf("Fetch of %s returned %q, %v, after the write of %q", key, got, err, value)
		}
	}
	tr.checked.Add(1)
	return nil
}

// flow waits until some more writes have been acknowledged and checked.
func (tr *traffic) flow() {
	tr.w.Helper()
	target := tr.checked.Load() + 3*int64(len(tr.keys))
	tr.w.eventually("traffic flows", func() bool { return tr.checked.Load() >= target })
}

// stop ends the traffic, and checks that all nodes end up with what the source holds.
func (tr *traffic) stop() {
	w := tr.w
	w.Helper()
	tr.stopped.Store(true)
	w.must(tr.call.wait())
	for _, n := range tr.nodes {
		n.rejoin()
	}
	for i, key := range tr.keys {
		value := strconv.FormatInt(tr.sources[i].Load(), 10)
		for _, n := range tr.nodes {
			n.rejoin()
			equal(w, key, n.fetch(key, value, key).Value, value)
		}
	}
}

// failures returns the distinct errors of the calls that failed, one to a line.
func (tr *traffic) failures() string {
	tr.mu.Lock()
	defer tr.mu.Unlock()
	return strings.Join(slices.Sorted(maps.Keys(tr.failed)), "\n")
}
