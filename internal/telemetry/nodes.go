// Package telemetry holds what gorgeprom and gorgeotel have in common.
package telemetry

import (
	"maps"
	"sync"

	"github.com/gorgecache/gorge"
)

// Nodes adds up nodes by namespace. Its zero value is empty, and it is safe for concurrent use.
type Nodes struct {
	mu sync.Mutex
	// open has the namespace of each open node.
	open map[*gorge.Node]string
	// closed keeps the counts of closed nodes, so that no total ever falls.
	closed map[string]Totals
	// closedViews does the same for their views. It also has every name that was reserved for an open node.
	closedViews map[string]Views
}

// Totals are the Stats of a namespace's nodes. Of the beat, they hold that of the node nearest to its bound.
type Totals struct {
	gorge.Stats
	// Misses counts the reads that no tier answered.
	Misses uint64
	// Open and Redis say whether any node is open, and whether any that is has a Redis.
	Open, Redis bool
}

// Add keeps node until it is closed, and then only its counts.
func (set *Nodes) Add(node *gorge.Node) {
	set.mu.Lock()
	defer set.mu.Unlock()
	if set.open == nil {
		set.open = map[*gorge.Node]string{}
		set.closed = map[string]Totals{}
		set.closedViews = map[string]Views{}
	}
	set.dropClosed()
	stats := node.Stats()
	if stats.Closed {
		return
	}
	set.open[node] = stats.Namespace
	if set.closedViews[stats.Namespace] == nil {
		set.closedViews[stats.Namespace] = Views{}
	}
}

// Sum returns the totals by namespace.
func (set *Nodes) Sum() map[string]Totals {
	set.mu.Lock()
	defer set.mu.Unlock()
	set.dropClosed()
	all := maps.Clone(set.closed)
	for node := range set.open {
		stats := node.Stats()
		all[stats.Namespace] = all[stats.Namespace].With(stats)
	}
	return all
}

func (set *Nodes) dropClosed() {
	for node := range set.open {
		stats := node.Stats()
		if !stats.Closed {
			continue
		}
		set.closed[stats.Namespace] = set.closed[stats.Namespace].withCounts(stats)
		views := set.closedViews[stats.Namespace]
		for _, view := range node.ViewStats() {
			views.add(views.reserve(view.Name), view)
		}
		delete(set.open, node)
	}
}

func hasRedis(s gorge.Stats) bool { return s.BeatAge > 0 }

func (t Totals) withCounts(s gorge.Stats) Totals {
	if hasRedis(s) {
		t.Misses += s.L2Misses
	} else {
		t.Misses += s.L1Misses
	}
	t.L1Hits += s.L1Hits
	t.L2Hits += s.L2Hits
	t.Loads += s.Loads
	t.LoadErrors += s.LoadErrors
	t.StaleServes += s.StaleServes
	t.Refreshes += s.Refreshes
	t.L1Evictions += s.L1Evictions
	t.InvalidationsSent += s.InvalidationsSent
	t.InvalidationsReceived += s.InvalidationsReceived
	t.Resubscriptions += s.Resubscriptions
	t.RedisErrors += s.RedisErrors
	t.LoadsCancelled += s.LoadsCancelled
	t.LoadsHeldBack += s.LoadsHeldBack
	t.UncacheableValues += s.UncacheableValues
	t.L1DropsOnSubscribe += s.L1DropsOnSubscribe
	t.L1DropsOnBadMessage += s.L1DropsOnBadMessage
	t.L1DropsOnFailover += s.L1DropsOnFailover
	t.UnexpectedReplies += s.UnexpectedReplies
	t.RedisLosses += s.RedisLosses
	t.WritesRepaired += s.WritesRepaired
	return t
}

// With returns the totals with one more open node.
func (t Totals) With(s gorge.Stats) Totals {
	t = t.withCounts(s)
	t.Open = true
	t.LoadsRunning += s.LoadsRunning
	t.LoadsWaiting += s.LoadsWaiting
	t.L1Items += s.L1Items
	t.L1Bytes += s.L1Bytes
	t.OpenBreakers += s.OpenBreakers
	t.QueuedWrites += s.QueuedWrites
	if hasRedis(s) && (!t.Redis || s.BeatAge-s.MaxStaleness > t.BeatAge-t.MaxStaleness) {
		t.Redis = true
		t.BeatAge = s.BeatAge
		t.MaxStaleness = s.MaxStaleness
	}
	return t
}
