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
	in.all, in.err = append(in.all, made), errors.Join(in.err, err)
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

// observeStats has meter read the nodes at each collection.
func observeStats(meter metric.Meter, nodes *telemetry.Nodes) error {
	in := instruments{meter: meter}
	var (
		reads           = in.counter("gorge.reads", "{key}", "Keys read, by the tier that had them.")
		loads           = in.counter("gorge.loads", "{call}", "Calls of loaders.")
		loadErrors      = in.counter("gorge.load.errors", "{call}", "Calls of loaders that failed.")
		staleServes     = in.counter("gorge.stale_serves", "{key}", "Reads for which an expired value stood in.")
		refreshes       = in.counter("gorge.refreshes", "{key}", "Keys reloaded in the background.")
		evictions       = in.counter("gorge.l1.evictions", "{entry}", "Entries dropped from L1, or not admitted, for lack of room.")
		invalidations   = in.counter("gorge.invalidations", "{name}", "Keys, tags and prefixes in confirmed writes, and in messages from peers.")
		resubscriptions = in.counter("gorge.resubscriptions", "{subscription}", "Subscriptions after the first. Each emptied L1.")
		redisErrors     = in.counter("gorge.redis.errors", "{error}", "Round trips that timed out, or that a master could not serve.")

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
		for namespace, t := range nodes.Sum() {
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
			if t.Open {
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
