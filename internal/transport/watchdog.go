package transport

import (
	"runtime"
	"slices"
	"time"
)

const (
	// ticksPerTimeout is how often the watchdog looks at a lane that has exchanges running.
	ticksPerTimeout = 8
	// maxLag bounds, in timeouts, the extra time that an exchange gets because this process is short of CPU.
	maxLag = 20
)

func (l *lane) tick() time.Duration {
	return max(l.master.t.cfg.Timeout/ticksPerTimeout, time.Millisecond)
}

// watch is the watchdog. It ends exchanges that have timed out, even if go-redis or a hook has not returned.
//
// It times the master, and not this process. If it is late itself, then so is the
// goroutine that has to read the reply, and the exchange gets that much longer.
func (l *lane) watch() {
	runtime.Gosched() // waits its turn, as that goroutine must
	for _, x := range l.takeOverdue() {
		//guard:stuck-client skip -> TestSilenceCostsEveryCallOneTimeout
		x.giveUp()
	}
}

func (l *lane) takeOverdue() (overdue []*exchange) {
	l.mu.Lock()
	defer l.mu.Unlock()
	now := time.Now()
	lag := now.Sub(l.watchdog.rang())
	l.lag += max(lag, 0)
	wait := l.tick()
	l.running = slices.DeleteFunc(l.running, func(x *exchange) bool {
		left := x.timeLeft(now, lag)
		if left > 0 {
			wait = min(wait, left)
			return false
		}
		overdue = append(overdue, x)
		return true
	})
	l.overdue += len(overdue)
	for _, x := range overdue {
		l.failQueueIfSilent(x, l.master.timeoutError(true))
	}
	l.failOldCalls(now)
	if len(l.running) > 0 {
		l.watchdog.set(now, wait)
	}
	l.dispatch(now)
	return overdue
}

// timeLeft moves the deadline for the replies that have come since the last tick, and for the watchdog's lag.
func (x *exchange) timeLeft(now time.Time, lag time.Duration) time.Duration {
	t := x.lane.master.t
	extra := between(0, min(lag, now.Sub(x.began)), t.timeouts(maxLag)-time.Duration(x.lag.Load()))
	x.lag.Add(int64(extra))
	x.deadline = x.deadline.Add(extra)
	replies := x.replies.Load()
	if replies > x.repliesSeen {
		x.repliesSeen = replies
		x.deadline = now.Add(t.timeouts(1))
	}
	return x.deadline.Sub(now)
}

// failQueueIfSilent follows the timeout of x. If nothing else was answered meanwhile, the calls
// that wait behind it fail too, or each pipeline of them would take a timeout of its own.
func (l *lane) failQueueIfSilent(x *exchange, cause error) {
	if l.lastAnswer.After(x.began) && l.overdue < maxOverdue {
		return
	}
	for _, c := range l.queue {
		c.refuse(cause)
	}
	l.dropHead(len(l.queue))
}

func (l *lane) failOldCalls(now time.Time) {
	limit := l.master.t.timeouts(queueTimeouts)
	old := 0
	for old < len(l.queue) && now.Sub(l.queue[old].queued)-l.lag >= limit {
		l.master.t.failures.Add(1)
		l.queue[old].refuse(errQueueSlow)
		old++
	}
	l.dropHead(old)
}
