package read

import (
	"time"

	"github.com/gorgecache/gorge/internal/l1"
	"github.com/gorgecache/gorge/internal/stats"
)

func (n *Node) countHit(e *l1.Entry) {
	n.Memory.Hit(e)
	if n.Counters.OnL1Hit != nil {
		n.Counters.OnL1Hit()
	}
}

// countResult counts a key that the caller did not find in L1 itself.
func (v *View[T]) countResult(c *caller, got *result[T]) {
	counters := v.node.Counters
	if got.isStale {
		counters.StaleServes.Add(1)
	} else if got.source == stats.L1 {
		v.node.countHit(&got.cached.Entry)
		return
	}
	// A read inside a loader skips L1, unless Redis is down.
	if v.readsL1() && (c.preparation == nil || c.preparation.Outage) {
		counters.L1Misses.Inc()
	}
	if got.source == stats.L2 && !got.isStale {
		counters.L2Hits.Inc()
		if counters.OnL2HitTime != nil {
			counters.OnL2HitTime(v.node.Memory.Now() - c.arrival.Time)
		}
		return
	}
	counters.Misses.Add(1)
	if v.readsRedis() {
		counters.L2Misses.Inc()
	}
}

func (n *Node) countLoad(took time.Duration, err error) {
	n.Counters.Loads.Inc()
	if n.Counters.OnLoadTime != nil {
		n.Counters.OnLoadTime(took)
	}
	if err != nil {
		n.Counters.LoadErrors.Inc()
	}
}
