package gorgesql

import (
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/gorgecache/gorge/internal/logging"
	"github.com/gorgecache/gorge/internal/random"
)

// An Option changes a setting of [New].
type Option func(*settings)

type settings struct {
	pollInterval time.Duration
	replicaLag   time.Duration
	// pollPhase, from 0 up to 1, places this replica's polls among those of the others.
	pollPhase float64
}

// WithPollInterval sets how often the relay looks for rows that no writer has applied,
// such as those of triggers. The default is one second.
func WithPollInterval(d time.Duration) Option {
	return func(s *settings) { s.pollInterval = d }
}

// WithReplicaLag applies each change a second time, this long after the first. Use it when
// loaders read a database replica, which may give them the old row after the first time.
// The row stays in the table meanwhile, so a crash loses neither. The default, 0, applies it once.
func WithReplicaLag(d time.Duration) Option {
	return func(s *settings) { s.replicaLag = d }
}

func newSettings(opts []Option) (settings, error) {
	s := settings{pollInterval: time.Second, pollPhase: random.Fraction()}
	for _, opt := range opts {
		if opt == nil {
			return s, errors.New("gorge: gorgesql.New: an option is nil")
		}
		opt(&s)
	}
	switch {
	case s.pollInterval <= 0:
		return s, fmt.Errorf("gorge: WithPollInterval: must be more than zero, not %v", s.pollInterval)
	case s.replicaLag < 0:
		return s, fmt.Errorf("gorge: WithReplicaLag: must not be negative, as %v is", s.replicaLag)
	}
	return s, nil
}

// checkUnits warns of durations that were written without a unit.
func (s settings) checkUnits(logger *slog.Logger) {
	units := logging.NewUnits(logger)
	units.CheckOption("gorgesql.WithPollInterval", s.pollInterval)
	units.CheckOption("gorgesql.WithReplicaLag", s.replicaLag)
}

// lagMillis rounds up, so that a repeat is never early.
func (s settings) lagMillis() int64 {
	millis := s.replicaLag.Milliseconds()
	if s.replicaLag%time.Millisecond > 0 {
		millis++
	}
	return millis
}
