package telemetry

import (
	"maps"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/internal/stats"
)

// maxViewNames bounds the names of one namespace. Each node bounds its own, but a program may open node after node.
const maxViewNames = 200

// Views are the counts of a namespace's views, by name.
type Views map[string]gorge.ViewStats

// SumViews returns the counts of the views, by namespace. Views with one name are added up.
func (set *Nodes) SumViews() map[string]Views {
	set.mu.Lock()
	defer set.mu.Unlock()
	set.dropClosed()
	all := make(map[string]Views, len(set.closedViews))
	for namespace, views := range set.closedViews {
		all[namespace] = maps.Clone(views)
	}
	for node, namespace := range set.open {
		for _, view := range node.ViewStats() {
			name := set.closedViews[namespace].reserve(view.Name)
			all[namespace].add(name, view)
		}
	}
	return all
}

// reserve returns the name under which a view is reported: its own, unless there were too many before it.
// The answer never changes, so no count moves from one series to another.
func (views Views) reserve(name string) string {
	if _, ok := views[name]; ok {
		return name
	}
	if len(views) >= maxViewNames {
		return stats.OtherViews
	}
	views[name] = gorge.ViewStats{Name: name}
	return name
}

func (views Views) add(name string, view gorge.ViewStats) {
	sum := views[name]
	sum.Name = name
	sum.L1Hits += view.L1Hits
	sum.L2Hits += view.L2Hits
	sum.Misses += view.Misses
	sum.Loads += view.Loads
	sum.LoadErrors += view.LoadErrors
	sum.LoadTime += view.LoadTime
	sum.StaleServes += view.StaleServes
	sum.AuditChecks += view.AuditChecks
	sum.AuditMismatches += view.AuditMismatches
	views[name] = sum
}
