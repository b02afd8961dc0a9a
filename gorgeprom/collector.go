// Package gorgeprom exports the statistics and latencies of Gorge nodes to Prometheus.
//
// Every series has the label "cache", which holds the node's namespace, and those of a view
// also "view". Keys and tags are never labels. The file alerts.yml in this package has alerting
// rules, and dashboard.json is a dashboard for Grafana.
package gorgeprom

import (
	"context"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/internal/telemetry"
)

// cacheLabel is not "namespace", which Kubernetes service discovery takes for itself.
const cacheLabel = "cache"

// A Collector is a [prometheus.Collector] for any number of nodes, so a registry needs only one.
// Nodes that share a namespace are added up.
//
// Give it to [gorge.WithObserver] for the latencies, and give the node to [Collector.Add] for the rest.
type Collector struct {
	nodes     telemetry.Nodes
	durations *prometheus.HistogramVec
}

// New returns a Collector without nodes.
func New() *Collector {
	return &Collector{durations: prometheus.NewHistogramVec(prometheus.HistogramOpts{
		Name:    "gorge_operation_duration_seconds",
		Help:    "Time taken by reads that went past L1, loads, writes and round trips to Redis.",
		Buckets: telemetry.LatencyBounds(),
	}, []string{cacheLabel, "operation", "result"})}
}

// Add exports node's [gorge.Stats] and [gorge.ViewStats] until it is closed. Its counts then stay
// in the totals, and it leaves the gauges. Adding a node again changes nothing.
func (c *Collector) Add(node *gorge.Node) { c.nodes.Add(node) }

// Start implements [gorge.Observer].
func (c *Collector) Start(ctx context.Context, event gorge.Event) (context.Context, func(gorge.Outcome)) {
	began := time.Now()
	return ctx, func(outcome gorge.Outcome) {
		result := resultOf(event.Op, outcome.Err)
		c.durations.WithLabelValues(telemetry.Label(event.Namespace), string(event.Op), result).Observe(time.Since(began).Seconds())
	}
}

func resultOf(op gorge.Op, err error) string {
	switch {
	case telemetry.Failed(op, err):
		return "error"
	case telemetry.Cancelled(op, err):
		return "cancelled"
	}
	return "ok"
}

// Describe implements [prometheus.Collector].
func (c *Collector) Describe(descs chan<- *prometheus.Desc) {
	c.durations.Describe(descs)
	describe := func(f family, _ float64, _ ...string) { descs <- f.desc }
	eachSeries(telemetry.Totals{Open: true, Redis: true}, describe)
	eachViewSeries(gorge.ViewStats{}, describe)
}

// Collect implements [prometheus.Collector]. It does not contact Redis.
func (c *Collector) Collect(metrics chan<- prometheus.Metric) {
	c.durations.Collect(metrics)
	for namespace, t := range c.nodes.Sum() {
		eachSeries(t, sendTo(metrics, namespace))
	}
	for namespace, views := range c.nodes.SumViews() {
		for _, view := range views {
			eachViewSeries(view, sendTo(metrics, namespace))
		}
	}
}

func sendTo(metrics chan<- prometheus.Metric, namespace string) sampleFunc {
	return func(f family, value float64, labels ...string) {
		metrics <- prometheus.MustNewConstMetric(f.desc, f.kind, value, append(labels, telemetry.Label(namespace))...)
	}
}
