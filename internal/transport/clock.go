package transport

import (
	"sync/atomic"
	"time"
)

const (
	// A reading of a master's clock is used again for clockLife, if it took under clockPrecision.
	clockLife      = 100 * time.Millisecond
	clockPrecision = time.Millisecond
)

var processStart = time.Now()

// A Clock follows a master's time on this process's monotonic clock. It is the master's time at processStart, in Unix nanoseconds.
type Clock int64

// newClock takes the master's answer to a question that went out after asked.
// If that took long, nobody can tell when the master read its clock, and the Clock is not Known.
func newClock(server, asked time.Time) Clock {
	//guard:slow-reading-is-no-clock false -> TestSlowLookDoesNotChangeTheTTL/request
	if time.Since(asked) >= clockPrecision {
		return 0
	}
	return Clock(server.UnixNano() - int64(asked.Sub(processStart)))
}

// Known reports whether At may be used.
func (c Clock) Known() bool { return c != 0 }

// At returns the master's time at a moment of ours. It is never behind, and ahead by less than a millisecond.
func (c Clock) At(moment time.Time) time.Time {
	return time.Unix(0, int64(c)+int64(moment.Sub(processStart)))
}

// A lastReading is the latest precise reading of a master's time. It spares most exchanges a TIME command.
type lastReading struct{ latest atomic.Pointer[reading] }

type reading struct {
	clock Clock
	asked time.Time
}

// recent returns a reading that is good at now, or nil.
func (l *lastReading) recent(now time.Time) *reading {
	r := l.latest.Load()
	if r != nil && now.Sub(r.asked) < clockLife {
		return r
	}
	return nil
}

func (l *lastReading) remember(clock Clock, asked time.Time) {
	if clock.Known() {
		l.latest.Store(&reading{clock, asked})
	}
}
