package logging

import (
	"log/slog"
	"sync"
	"time"
)

// Units warns of durations that were written without a unit, and so are nanoseconds.
// It does so once for each option or kind of argument. It is safe for concurrent use.
type Units struct {
	logger *slog.Logger

	mu     sync.Mutex
	warned map[string]bool
	// latest holds the last argument of each kind that was under a millisecond.
	latest map[string]sighting
}

type sighting struct {
	duration time.Duration
	at       time.Time
}

// NewUnits returns a Units that has not warned yet.
func NewUnits(logger *slog.Logger) *Units {
	return &Units{logger: logger, warned: make(map[string]bool), latest: make(map[string]sighting)}
}

func isTiny(d time.Duration) bool { return 0 < d && d < time.Millisecond }

// CheckOption warns of a setting under a millisecond.
func (u *Units) CheckOption(name string, d time.Duration) {
	if isTiny(d) {
		u.warn(name, d)
	}
}

// CheckShortOption is CheckOption for a setting that may well be some whole number of microseconds.
func (u *Units) CheckShortOption(name string, d time.Duration) {
	const shortest = 50 * time.Microsecond
	if d < shortest || d%time.Microsecond != 0 {
		u.CheckOption(name, d)
	}
}

// CheckArgument warns of an argument under a millisecond, unless it may be the time that is left until a deadline.
func (u *Units) CheckArgument(name string, d time.Duration) {
	if isTiny(d) && u.looksWritten(name, d) {
		u.warn(name, d)
	}
}

// looksWritten tells a number of seconds or milliseconds from a result of time.Until, which is seldom round and does not repeat.
func (u *Units) looksWritten(name string, d time.Duration) bool {
	now := time.Now()
	u.mu.Lock()
	defer u.mu.Unlock()
	before := u.latest[name]
	if d != before.duration {
		u.latest[name] = sighting{d, now}
	}
	// One result of time.Until may be given to several calls, but not for long.
	isConstant := d == before.duration && now.Sub(before.at) >= time.Second
	// A loop that runs up to its deadline passes some round number on the way.
	isCountdown := d <= before.duration && now.Sub(before.at) < 10*time.Millisecond
	const hour, fiveMinutes, halfSecond = 3600, 300, 500
	isRound := d <= hour || d%fiveMinutes == 0 || d%halfSecond == 0
	return isConstant || isRound && !isCountdown
}

func (u *Units) warn(name string, d time.Duration) {
	u.mu.Lock()
	warned := u.warned[name]
	u.warned[name] = true
	u.mu.Unlock()
	if !warned {
		u.logger.Warn("gorge: a duration is under a millisecond; a number without a unit counts nanoseconds, "+
			"so multiply it by one, as in 60*time.Second (logged once)", "where", name, "duration", d)
	}
}
