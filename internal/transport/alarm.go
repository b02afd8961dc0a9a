package transport

import "time"

// An alarm is a timer that is set only when it is not running, since setting one can wake another thread.
type alarm struct {
	ring  func()
	timer *time.Timer
	due   time.Time // zero unless the timer is running
}

func (a *alarm) set(now time.Time, after time.Duration) {
	if !a.due.IsZero() {
		return
	}
	a.due = now.Add(after)
	if a.timer == nil {
		a.timer = time.AfterFunc(after, a.ring)
	} else {
		a.timer.Reset(after)
	}
}

// rang is called by ring, and returns when the alarm was due.
func (a *alarm) rang() time.Time {
	due := a.due
	a.due = time.Time{}
	return due
}
