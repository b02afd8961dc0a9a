package gorgeotel

import (
	"errors"

	"go.opentelemetry.io/otel"
	"go.opentelemetry.io/otel/metric"
	"go.opentelemetry.io/otel/trace"
)

// An Option configures an [Observer].
type Option func(*settings)

type settings struct {
	tracers trace.TracerProvider
	meters  metric.MeterProvider
	keys    bool
}

// WithTracerProvider sends spans to provider. The default is the global one.
func WithTracerProvider(provider trace.TracerProvider) Option {
	return func(s *settings) { s.tracers = provider }
}

// WithMeterProvider sends metrics to provider. The default is the global one.
func WithMeterProvider(provider metric.MeterProvider) Option {
	return func(s *settings) { s.meters = provider }
}

// WithKeys puts the key, tag or prefix on the span of an operation that has just one, and never on a metric.
// It is off by default, since keys may hold tokens or personal data.
func WithKeys(on bool) Option {
	return func(s *settings) { s.keys = on }
}

func newSettings(opts []Option) (settings, error) {
	s := settings{tracers: otel.GetTracerProvider(), meters: otel.GetMeterProvider()}
	for _, opt := range opts {
		if opt == nil {
			return s, errors.New("gorgeotel: an option is nil")
		}
		opt(&s)
	}
	switch {
	case s.tracers == nil:
		return s, errors.New("gorgeotel: WithTracerProvider: the provider is nil")
	case s.meters == nil:
		return s, errors.New("gorgeotel: WithMeterProvider: the provider is nil")
	}
	return s, nil
}
