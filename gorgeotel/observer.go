// Package gorgeotel reports the work of Gorge nodes as OpenTelemetry metrics and spans.
//
// Values never appear, nor does the text of any error, since a loader's or a
// codec's may quote a value. Keys appear only under [WithKeys].
package gorgeotel

import (
	"context"
	"errors"
	"fmt"
	"time"

	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/codes"
	"go.opentelemetry.io/otel/metric"
	"go.opentelemetry.io/otel/trace"
	"go.opentelemetry.io/otel/trace/noop"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/internal/telemetry"
)

const scope = "github.com/gorgecache/gorge/gorgeotel"

const (
	attrNamespace attribute.Key = "gorge.namespace"
	attrView      attribute.Key = "gorge.view"
	attrOperation attribute.Key = "gorge.operation"
	attrResult    attribute.Key = "gorge.result"
	attrDirection attribute.Key = "gorge.direction"
	attrReason    attribute.Key = "gorge.reason"
	attrCount     attribute.Key = "gorge.count"
	attrKey       attribute.Key = "gorge.key"
	attrSource    attribute.Key = "gorge.source"
	attrStale     attribute.Key = "gorge.stale"
	attrErrorType attribute.Key = "error.type"
)

// An Observer serves any number of nodes, so a program needs only one. Nodes that share a namespace are added up.
//
// Give it to [gorge.WithObserver] for spans and latencies, and give the node to [Observer.Add] for the other metrics.
type Observer struct {
	nodes     telemetry.Nodes
	tracer    trace.Tracer
	durations metric.Float64Histogram
	keys      bool
}

// New returns an Observer without nodes.
func New(opts ...Option) (*Observer, error) {
	s, err := newSettings(opts)
	if err != nil {
		return nil, err
	}
	o := &Observer{tracer: s.tracers.Tracer(scope), keys: s.keys}
	meter := s.meters.Meter(scope)
	o.durations, err = meter.Float64Histogram("gorge.operation.duration", metric.WithUnit("s"),
		metric.WithDescription("Time taken by reads that went past L1, loads, writes and round trips to Redis."),
		metric.WithExplicitBucketBoundaries(telemetry.LatencyBounds()...))
	if err == nil {
		err = errors.Join(observeStats(meter, o.nodes.Sum), observeViews(meter, o.nodes.SumViews))
	}
	if err != nil {
		return nil, fmt.Errorf("gorgeotel: %w", err)
	}
	return o, nil
}

// Add reports node's [gorge.Stats] and [gorge.ViewStats] until it is closed. Its counts then stay
// in the totals, and it leaves the other metrics. Adding a node again changes nothing.
func (o *Observer) Add(node *gorge.Node) { o.nodes.Add(node) }

// Start implements [gorge.Observer].
func (o *Observer) Start(ctx context.Context, event gorge.Event) (context.Context, func(gorge.Outcome)) {
	began := time.Now()
	namespace := attrNamespace.String(telemetry.Label(event.Namespace))
	ctx, span := o.startSpan(ctx, event, namespace)
	return ctx, func(outcome gorge.Outcome) {
		attrs := []attribute.KeyValue{namespace, attrOperation.String(string(event.Op))}
		if telemetry.Failed(event.Op, outcome.Err) {
			kind := attrErrorType.String(errorType(outcome.Err))
			attrs = append(attrs, kind)
			span.SetAttributes(kind)
			span.SetStatus(codes.Error, "")
		}
		if telemetry.Cancelled(event.Op, outcome.Err) {
			cancelled := attrResult.String("cancelled")
			attrs = append(attrs, cancelled)
			span.SetAttributes(cancelled)
		}
		if outcome.Source != 0 {
			span.SetAttributes(attrSource.String(outcome.Source.String()))
		}
		if outcome.Stale {
			span.SetAttributes(attrStale.Bool(true))
		}
		o.durations.Record(ctx, time.Since(began).Seconds(), metric.WithAttributes(attrs...))
		span.End()
	}
}

func (o *Observer) startSpan(ctx context.Context, event gorge.Event, namespace attribute.KeyValue) (context.Context, trace.Span) {
	kind := trace.SpanKindInternal
	if event.Op == gorge.OpRedis {
		// A beat, or a round trip that several calls share, would be a trace of its own.
		if !trace.SpanContextFromContext(ctx).IsValid() {
			return ctx, noop.Span{}
		}
		kind = trace.SpanKindClient
	}
	attrs := []attribute.KeyValue{namespace, attrCount.Int(event.Count)}
	if o.keys && event.Key != "" {
		attrs = append(attrs, attrKey.String(telemetry.Label(event.Key)))
	}
	return o.tracer.Start(ctx, "gorge."+string(event.Op), trace.WithSpanKind(kind), trace.WithAttributes(attrs...))
}

// errorType is one of a few fixed words, so that it can quote nothing.
func errorType(err error) string {
	switch {
	case errors.Is(err, gorge.ErrClosed):
		return "closed"
	case errors.Is(err, gorge.ErrUnavailable):
		return "unavailable"
	case errors.Is(err, context.DeadlineExceeded):
		return "timeout"
	case errors.Is(err, context.Canceled):
		return "canceled"
	}
	return "_OTHER"
}
