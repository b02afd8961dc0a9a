package gorgedebug

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/internal/access"
	"github.com/gorgecache/gorge/internal/tasks"
)

const (
	// A node's counts are noted once a step. Each step is a column of a chart.
	step    = 15 * time.Second
	columns = 60
	// recent is how far back that reaches.
	recent = columns * step
)

// A snapshot is a node's counts at one time.
type snapshot struct {
	at    time.Time
	node  gorge.Stats
	views []gorge.ViewStats
}

func takeSnapshot(node *gorge.Node) snapshot {
	return snapshot{at: time.Now(), node: node.Stats(), views: node.ViewStats()}
}

// view returns the counts of one name, which are zero if it had none yet.
func (s snapshot) view(name string) counts {
	i := slices.IndexFunc(s.views, func(v gorge.ViewStats) bool { return v.Name == name })
	if i < 0 {
		return counts{}
	}
	return counts(s.views[i])
}

func (s snapshot) total() (sum counts) {
	for _, v := range s.views {
		sum = sum.plus(counts(v))
	}
	return sum
}

// A history has a node's snapshots, the oldest first.
type history struct {
	mu        sync.Mutex
	snapshots []snapshot
}

// histories has the *history of each open *gorge.Node that has a handler, so that more handlers cost nothing more.
var histories sync.Map

func historyOf(node *gorge.Node) *history {
	h := &history{snapshots: []snapshot{takeSnapshot(node)}}
	if existing, found := histories.LoadOrStore(node, h); found {
		return existing.(*history)
	}
	isOpen := access.Of(node).Debug.Go(func(life context.Context) {
		defer histories.Delete(node)
		for tasks.Sleep(life, step, nil) {
			h.add(takeSnapshot(node))
		}
	})
	if !isOpen {
		histories.Delete(node)
	}
	return h
}

func (h *history) add(s snapshot) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if len(h.snapshots) > columns {
		h.snapshots = slices.Delete(h.snapshots, 0, 1)
	}
	h.snapshots = append(h.snapshots, s)
}

// upTo returns the snapshots from before now, and then now.
func (h *history) upTo(now snapshot) []snapshot {
	h.mu.Lock()
	defer h.mu.Unlock()
	earlier := slices.DeleteFunc(slices.Clone(h.snapshots), func(s snapshot) bool { return s.at.After(now.at) })
	return append(earlier, now)
}

// before returns the newest snapshot that is at least age older than now. If there is none it returns zeros, as at the node's start.
func (h *history) before(now snapshot, age time.Duration) snapshot {
	for _, s := range slices.Backward(h.upTo(now)) {
		if now.at.Sub(s.at) >= age {
			return s
		}
	}
	return snapshot{}
}
