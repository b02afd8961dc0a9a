package logging

import (
	"log/slog"
	"sync/atomic"
)

// A Once is a warning that is logged only the first time. Its zero value has not been logged.
type Once struct{ logged atomic.Bool }

// Warn logs message, which should name the remedy, unless it has before.
func (o *Once) Warn(logger *slog.Logger, message string, args ...any) {
	if !o.logged.Swap(true) {
		logger.Warn(message+" (logged once)", args...)
	}
}

// IsLogged lets a caller skip the search for what it would warn of.
func (o *Once) IsLogged() bool { return o.logged.Load() }
