package gorgeprom

import (
	"github.com/prometheus/client_golang/prometheus"

	"github.com/gorgecache/gorge/internal/telemetry"
)

type family struct {
	desc *prometheus.Desc
	kind prometheus.ValueType
}

// A sampleFunc is given one series: its family, its value, and its labels other than the namespace.
type sampleFunc func(f family, value float64, labels ...string)

func counter(name, help string, labels ...string) family {
	return family{prometheus.NewDesc(name, help, append(labels, cacheLabel), nil), prometheus.CounterValue}
}

func gauge(name, help string) family {
	return family{prometheus.NewDesc(name, help, []string{cacheLabel}, nil), prometheus.GaugeValue}
}

var (
	reads           = counter("gorge_reads_total", "Keys read, by the tier that had them.", "result")
	loads           = counter("gorge_loads_total", "Calls of loaders.")
	loadErrors      = counter("gorge_load_errors_total", "Calls of loaders that failed.")
	staleServes     = counter("gorge_stale_serves_total", "Reads for which an expired value stood in.")
	refreshes       = counter("gorge_refreshes_total", "Keys reloaded in the background.")
	evictions       = counter("gorge_l1_evictions_total", "Entries dropped from L1, or not admitted, for lack of room.")
	invalidations   = counter("gorge_invalidations_total", "Keys, tags and prefixes in confirmed writes, and in messages from peers.", "direction")
	resubscriptions = counter("gorge_resubscriptions_total", "Subscriptions after the first.")
	redisErrors     = counter("gorge_redis_errors_total", "Round trips that timed out, or that a master could not serve.")

	loadsCancelled    = counter("gorge_loads_cancelled_total", "Loads that were cancelled, or never started, because no caller waited for them.")
	loadsHeldBack     = counter("gorge_loads_held_back_total", "Keys that were not loaded because their last load had just failed.")
	uncacheable       = counter("gorge_uncacheable_values_total", "Values that were too large, or that the codec could not encode and decode.")
	unexpectedReplies = counter("gorge_redis_unexpected_replies_total", "Replies from Redis that could not be used, such as a refused command.")
	redisLosses       = counter("gorge_redis_losses_total", "Restarts and failovers in which Redis lost writes that this node had to repair.")
	writesRepaired    = counter("gorge_repaired_writes_total", "Keys, tags and prefixes that were invalidated again because Redis had lost the write.")
	l1Drops           = counter("gorge_l1_drops_total", "Times that a node dropped everything in L1, since it may have missed a write.", "reason")

	loadsRunning = gauge("gorge_loads_running", "Loaders that are running.")
	loadsWaiting = gauge("gorge_loads_waiting", "Loads that wait for their turn under WithMaxConcurrentLoads.")
	l1Items      = gauge("gorge_l1_items", "Entries in L1.")
	l1Bytes      = gauge("gorge_l1_bytes", "Estimated size of L1.")
	beatAge      = gauge("gorge_beat_age_seconds", "Time since the newest beat that came back was sent.")
	maxStaleness = gauge("gorge_max_staleness_seconds", "The beat age past which the node is not hearing its peers.")
	openBreakers = gauge("gorge_open_breakers", "Redis masters whose circuit breaker is open.")
	queuedWrites = gauge("gorge_queued_writes", "Keys, tags and prefixes that are waiting for replay.")
)

// eachSeries calls sample for every series of a namespace.
func eachSeries(t telemetry.Totals, sample sampleFunc) {
	sample(reads, float64(t.L1Hits), "l1_hit")
	sample(reads, float64(t.L2Hits), "l2_hit")
	sample(reads, float64(t.Misses), "miss")
	sample(loads, float64(t.Loads))
	sample(loadErrors, float64(t.LoadErrors))
	sample(staleServes, float64(t.StaleServes))
	sample(refreshes, float64(t.Refreshes))
	sample(evictions, float64(t.L1Evictions))
	sample(invalidations, float64(t.InvalidationsSent), "sent")
	sample(invalidations, float64(t.InvalidationsReceived), "received")
	sample(resubscriptions, float64(t.Resubscriptions))
	sample(redisErrors, float64(t.RedisErrors))
	sample(loadsCancelled, float64(t.LoadsCancelled))
	sample(loadsHeldBack, float64(t.LoadsHeldBack))
	sample(uncacheable, float64(t.UncacheableValues))
	sample(unexpectedReplies, float64(t.UnexpectedReplies))
	sample(redisLosses, float64(t.RedisLosses))
	sample(writesRepaired, float64(t.WritesRepaired))
	sample(l1Drops, float64(t.L1DropsOnSubscribe), "subscribe")
	sample(l1Drops, float64(t.L1DropsOnBadMessage), "bad_message")
	sample(l1Drops, float64(t.L1DropsOnFailover), "failover")
	if t.Open {
		sample(loadsRunning, float64(t.LoadsRunning))
		sample(loadsWaiting, float64(t.LoadsWaiting))
		sample(l1Items, float64(t.L1Items))
		sample(l1Bytes, float64(t.L1Bytes))
	}
	if t.Redis {
		sample(beatAge, t.BeatAge.Seconds())
		sample(maxStaleness, t.MaxStaleness.Seconds())
		sample(openBreakers, float64(t.OpenBreakers))
		sample(queuedWrites, float64(t.QueuedWrites))
	}
}
