package read

import (
	"time"

	"github.com/gorgecache/gorge/internal/l1"
	"github.com/gorgecache/gorge/internal/stats"
	"github.com/gorgecache/gorge/invalidation"
)

// drawRange is the number of values that a draw can have.
const drawRange = 1 << 53

// countHit returns a draw by which to sample hits, at less cost than a random number. The
// multiples of the golden ratio are spread evenly, also among every n-th, so periodic traffic is sampled fairly.
func (v *View[T]) countHit(e *l1.Entry) (draw uint64) {
	const golden = 0x9e3779b97f4a7c15
	serial := v.counts.L1Hits.Inc()
	v.node.Memory.Hit(e)
	counters := v.node.Counters
	if counters.OnL1Hit != nil {
		counters.OnL1Hit()
	}
	if busy := counters.BusyKeys.Load(); busy != nil && busy.Draw(serial) > 0 {
		v.node.sampleRead(e.Key, serial)
	}
	return serial * golden / (1 << 64 / drawRange)
}

// sampleRead offers a read of a whole key to the ranking of the busiest keys, if there is one.
func (n *Node) sampleRead(key string, serial uint64) {
	if busy := n.Counters.BusyKeys.Load(); busy != nil {
		busy.Offer(invalidation.KindKeys, key, serial)
	}
}

// countResult counts a key that the caller did not find in L1 itself.
func (v *View[T]) countResult(c *caller, key string, got *result[T]) {
	counters := v.node.Counters
	if got.isStale {
		v.counts.StaleServes.Add(1)
	} else if got.source == stats.L1 {
		v.countHit(&got.cached.Entry)
		return
	}
	// A read inside a loader skips L1, unless Redis is down.
	if v.readsL1 && (c.preparation == nil || c.preparation.Outage) {
		counters.L1Misses.Inc()
	}
	if got.source == stats.L2 && !got.isStale {
		v.node.sampleRead(key, v.counts.L2Hits.Add(1))
		counters.L2Hits.Inc()
		if counters.OnL2HitTime != nil {
			counters.OnL2HitTime(v.node.Memory.Now() - c.arrival.Time)
		}
		return
	}
	v.node.sampleRead(key, v.counts.Misses.Add(1))
	if v.readsRedis {
		counters.L2Misses.Inc()
	}
}

func (v *View[T]) countLoad(took time.Duration, err error) {
	counters := v.node.Counters
	v.counts.Loads.Add(1)
	v.counts.LoadTime.Add(int64(took))
	counters.Loads.Inc()
	if counters.OnLoadTime != nil {
		counters.OnLoadTime(took)
	}
	if err != nil {
		v.counts.LoadErrors.Add(1)
		counters.LoadErrors.Inc()
	}
}
