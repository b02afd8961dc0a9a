package gorgeotel

import (
	"context"
	"errors"

	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/metric"

	"github.com/gorgecache/gorge/internal/telemetry"
)

// instruments makes observable instruments, and remembers them and their errors.
type instruments struct {
	meter metric.Meter
	all   []metric.Observable
	err   error
}

func (in *instruments) note(made metric.Observable, err error) {
	in.all = append(in.all, made)
	in.err = errors.Join(in.err, err)
}

func (in *instruments) counter(name, unit, description string) metric.Int64Observable {
	made, err := in.meter.Int64ObservableCounter(name, metric.WithUnit(unit), metric.WithDescription(description))
	in.note(made, err)
	return made
}

func (in *instruments) level(name, unit, description string) metric.Int64Observable {
	made, err := in.meter.Int64ObservableUpDownCounter(name, metric.WithUnit(unit), metric.WithDescription(description))
	in.note(made, err)
	return made
}

func (in *instruments) seconds(name, description string) metric.Float64Observable {
	made, err := in.meter.Float64ObservableGauge(name, metric.WithUnit("s"), metric.WithDescription(description))
	in.note(made, err)
	return made
}

func (in *instruments) totalSeconds(name, description string) metric.Float64Observable {
	made, err := in.meter.Float64ObservableCounter(name, metric.WithUnit("s"), metric.WithDescription(description))
	in.note(made, err)
	return made
}

// observeStats has meter read the totals at each collection.
func observeStats(meter metric.Meter, totals func() map[string]telemetry.Totals) error {
	in := instruments{meter: meter}
	var (
		reads           = in.counter("gorge.reads", "{key}", "Keys read, by the tier that had them.")
		loads           = in.counter("gorge.loads", "{call}", "Calls of loaders.")
		loadErrors      = in.counter("gorge.load.errors", "{call}", "Calls of loaders that failed.")
		staleServes     = in.counter("gorge.stale_serves", "{key}", "Reads for which an expired value stood in.")
		refreshes       = in.counter("gorge.refreshes", "{key}", "Keys reloaded in the background.")
		evictions       = in.counter("gorge.l1.evictions", "{entry}", "Entries dropped from L1, or not admitted, for lack of room.")
		invalidations   = in.counter("gorge.invalidations", "{name}", "Keys, tags and prefixes in confirmed writes, and in messages from peers.")
		resubscriptions = in.counter("gorge.resubscriptions", "{subscription}", "Subscriptions after the first.")
		redisErrors     = in.counter("gorge.redis.errors", "{error}", "Round trips that timed out, or that a master could not serve.")

		loadsCancelled    = in.counter("gorge.loads.cancelled", "{call}", "Loads that were cancelled, or never started, because no caller waited for them.")
		loadsHeldBack     = in.counter("gorge.loads.held_back", "{key}", "Keys that were not loaded because their last load had just failed.")
		uncacheable       = in.counter("gorge.uncacheable_values", "{value}", "Values that were too large, or that the codec could not encode and decode.")
		unexpectedReplies = in.counter("gorge.redis.unexpected_replies", "{reply}", "Replies from Redis that could not be used, such as a refused command.")
		redisLosses       = in.counter("gorge.redis.losses", "{loss}", "Restarts and failovers in which Redis lost writes that this node had to repair.")
		writesRepaired    = in.counter("gorge.repaired_writes", "{name}", "Keys, tags and prefixes that were invalidated again because Redis had lost the write.")
		l1Drops           = in.counter("gorge.l1.drops", "{drop}", "Times that a node dropped everything in L1, since it may have missed a write.")

		loadsRunning = in.level("gorge.loads.running", "{call}", "Loaders that are running.")
		loadsWaiting = in.level("gorge.loads.waiting", "{call}", "Loads that wait for their turn under WithMaxConcurrentLoads.")
		l1Items      = in.level("gorge.l1.items", "{entry}", "Entries in L1.")
		l1Bytes      = in.level("gorge.l1.size", "By", "Estimated size of L1.")
		openBreakers = in.level("gorge.open_breakers", "{breaker}", "Redis masters whose circuit breaker is open.")
		queuedWrites = in.level("gorge.queued_writes", "{name}", "Keys, tags and prefixes that are waiting for replay.")
		beatAge      = in.seconds("gorge.beat.age", "Time since the newest beat that came back was sent.")
		maxStaleness = in.seconds("gorge.max_staleness", "The beat age past which the node is not hearing its peers.")
	)
	if in.err != nil {
		return in.err
	}
	_, err := meter.RegisterCallback(func(_ context.Context, o metric.Observer) error {
		for namespace, t := range totals() {
			with := func(attrs ...attribute.KeyValue) metric.ObserveOption {
				return metric.WithAttributes(append(attrs, attrNamespace.String(telemetry.Label(namespace)))...)
			}
			plain := with()
			o.ObserveInt64(reads, int64(t.L1Hits), with(attrResult.String("l1_hit")))
			o.ObserveInt64(reads, int64(t.L2Hits), with(attrResult.String("l2_hit")))
			o.ObserveInt64(reads, int64(t.Misses), with(attrResult.String("miss")))
			o.ObserveInt64(loads, int64(t.Loads), plain)
			o.ObserveInt64(loadErrors, int64(t.LoadErrors), plain)
			o.ObserveInt64(staleServes, int64(t.StaleServes), plain)
			o.ObserveInt64(refreshes, int64(t.Refreshes), plain)
			o.ObserveInt64(evictions, int64(t.L1Evictions), plain)
			o.ObserveInt64(invalidations, int64(t.InvalidationsSent), with(attrDirection.String("sent")))
			o.ObserveInt64(invalidations, int64(t.InvalidationsReceived), with(attrDirection.String("received")))
			o.ObserveInt64(resubscriptions, int64(t.Resubscriptions), plain)
			o.ObserveInt64(redisErrors, int64(t.RedisErrors), plain)
			o.ObserveInt64(loadsCancelled, int64(t.LoadsCancelled), plain)
			o.ObserveInt64(loadsHeldBack, int64(t.LoadsHeldBack), plain)
			o.ObserveInt64(uncacheable, int64(t.UncacheableValues), plain)
			o.ObserveInt64(unexpectedReplies, int64(t.UnexpectedReplies), plain)
			o.ObserveInt64(redisLosses, int64(t.RedisLosses), plain)
			o.ObserveInt64(writesRepaired, int64(t.WritesRepaired), plain)
			o.ObserveInt64(l1Drops, int64(t.L1DropsOnSubscribe), with(attrReason.String("subscribe")))
			o.ObserveInt64(l1Drops, int64(t.L1DropsOnBadMessage), with(attrReason.String("bad_message")))
			o.ObserveInt64(l1Drops, int64(t.L1DropsOnFailover), with(attrReason.String("failover")))
			if t.Open {
				o.ObserveInt64(loadsRunning, int64(t.LoadsRunning), plain)
				o.ObserveInt64(loadsWaiting, int64(t.LoadsWaiting), plain)
				o.ObserveInt64(l1Items, t.L1Items, plain)
				o.ObserveInt64(l1Bytes, t.L1Bytes, plain)
			}
			if t.Redis {
				o.ObserveInt64(openBreakers, int64(t.OpenBreakers), plain)
				o.ObserveInt64(queuedWrites, int64(t.QueuedWrites), plain)
				o.ObserveFloat64(beatAge, t.BeatAge.Seconds(), plain)
				o.ObserveFloat64(maxStaleness, t.MaxStaleness.Seconds(), plain)
			}
		}
		return nil
	}, in.all...)
	return err
}
