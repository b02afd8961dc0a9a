package gorgeotel

import (
	"context"

	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/metric"

	"github.com/gorgecache/gorge/internal/telemetry"
)

// observeViews has meter read the counts of the views at each collection.
func observeViews(meter metric.Meter, totals func() map[string]telemetry.Views) error {
	in := instruments{meter: meter}
	var (
		reads           = in.counter("gorge.view.reads", "{key}", "Keys read through the view, by the tier that had them.")
		loads           = in.counter("gorge.view.loads", "{call}", "Calls of the view's loaders.")
		loadErrors      = in.counter("gorge.view.load.errors", "{call}", "Calls of the view's loaders that failed.")
		loadTime        = in.totalSeconds("gorge.view.load.time", "Time that the view's loaders have taken.")
		staleServes     = in.counter("gorge.view.stale_serves", "{key}", "Reads through the view for which an expired value stood in.")
		auditChecks     = in.counter("gorge.view.audit.checks", "{key}", "Hits that the audit has compared with the source.")
		auditMismatches = in.counter("gorge.view.audit.mismatches", "{key}", "Hits that differed from the source, with no invalidation to explain it.")
	)
	if in.err != nil {
		return in.err
	}
	_, err := meter.RegisterCallback(func(_ context.Context, o metric.Observer) error {
		for namespace, views := range totals() {
			for name, v := range views {
				with := func(attrs ...attribute.KeyValue) metric.ObserveOption {
					attrs = append(attrs, attrNamespace.String(telemetry.Label(namespace)), attrView.String(telemetry.Label(name)))
					return metric.WithAttributes(attrs...)
				}
				plain := with()
				o.ObserveInt64(reads, int64(v.L1Hits), with(attrResult.String("l1_hit")))
				o.ObserveInt64(reads, int64(v.L2Hits), with(attrResult.String("l2_hit")))
				o.ObserveInt64(reads, int64(v.Misses), with(attrResult.String("miss")))
				o.ObserveInt64(loads, int64(v.Loads), plain)
				o.ObserveInt64(loadErrors, int64(v.LoadErrors), plain)
				o.ObserveFloat64(loadTime, v.LoadTime.Seconds(), plain)
				o.ObserveInt64(staleServes, int64(v.StaleServes), plain)
				o.ObserveInt64(auditChecks, int64(v.AuditChecks), plain)
				o.ObserveInt64(auditMismatches, int64(v.AuditMismatches), plain)
			}
		}
		return nil
	}, in.all...)
	return err
}
