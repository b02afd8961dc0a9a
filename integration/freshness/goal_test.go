package freshness

import (
	"sync"

	"github.com/gorgecache/gorge/integration/workload"
)

// A goal is the faults that several runs must reach between them. The zero goal asks for nothing.
type goal struct {
	faults int64

	mu   sync.Mutex
	runs []*run
}

func (g *goal) add(r *run) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.runs = append(g.runs, r)
}

func (g *goal) progress() (counts workload.Counts, violations int) {
	g.mu.Lock()
	defer g.mu.Unlock()
	for _, r := range g.runs {
		counts.Merge(r.Tally.Counts())
		for _, found := range r.Findings() {
			violations += len(found)
		}
	}
	return counts, violations
}

func (g *goal) shortfalls() (all workload.Shortfalls) {
	counts, _ := g.progress()
	faults := counts.Sum(workload.Faults)
	all.Demand(faults >= g.faults, workload.EnoughTraffic, "all runs together had %d faults of %d", faults, g.faults)
	return all
}
