package gorge

import "time"

// ViewStats is a snapshot of the views that have one name. Counts run from the node's start. Fields may be added.
type ViewStats struct {
	// Name is as [WithName] gives it.
	Name string
	// Each key that a caller reads counts as one of these three. A key cached as absent is a hit, and a stale value a miss.
	L1Hits, L2Hits, Misses uint64
	// These count as the fields of [Stats] do.
	Loads, LoadErrors, StaleServes, AuditChecks, AuditMismatches uint64
	// LoadTime is the time that the loaders have taken, in all.
	LoadTime time.Duration
}

// ViewStats returns the counts of each name that the node's views have, in the order of the names. The first 100
// names are counted apart, and the rest together as "(other)". It does not contact Redis, and works after Close.
func (n *Node) ViewStats() []ViewStats {
	views := n.counters.Views.All()
	all := make([]ViewStats, len(views))
	for i, v := range views {
		all[i] = ViewStats{
			Name:   v.Name,
			L1Hits: v.L1Hits.Load(), L2Hits: v.L2Hits.Load(), Misses: v.Misses.Load(),
			Loads: v.Loads.Load(), LoadErrors: v.LoadErrors.Load(), LoadTime: time.Duration(v.LoadTime.Load()),
			StaleServes: v.StaleServes.Load(),
			AuditChecks: v.AuditChecks.Load(), AuditMismatches: v.AuditMismatches.Load(),
		}
	}
	return all
}
