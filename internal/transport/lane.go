package transport

import (
	"context"
	"sync"
	"time"
)

// A lane is a goroutine that runs exchanges, one at a time. go-redis does not
// interrupt I/O for a context, so a caller that did its own could not leave early.
type lane struct {
	t      *Transport
	master *master
	group  *lanes // nil for a call that travels alone
	ctx    context.Context
	cancel context.CancelFunc

	mu      sync.Mutex
	current *exchange
	// watchdog is left running between exchanges, since setting a timer can wake another thread.
	watchdog *time.Timer
	armed    bool
}

// startLane reports false if the Transport is closed.
func (t *Transport) startLane(m *master, group *lanes, calls []*call) bool {
	return t.ctx.Err() == nil && t.tasks.Go(func() {
		l := &lane{t: t, master: m, group: group}
		l.ctx, l.cancel = context.WithCancel(context.Background())
		for calls != nil && l.exchange(calls) {
			calls = <-group.work
		}
		l.cancel()
		l.watchdog.Stop()
	})
}

func (l *lane) begin(x *exchange) {
	timeout := l.t.cfg.Timeout
	l.mu.Lock()
	defer l.mu.Unlock()
	switch l.current = x; {
	case l.watchdog == nil:
		l.watchdog = time.AfterFunc(timeout, l.watch)
	case !l.armed:
		l.watchdog.Reset(timeout)
	}
	l.armed = true
}

// end reports whether x is still the lane's to settle.
func (l *lane) end(x *exchange) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	ours := l.current == x
	l.current = nil
	return ours
}

func (l *lane) watch() {
	if x := l.overdue(); x != nil {
		l.cancel()
		l.settle(x, outcome{err: errTimeout, failure: errTimeout})
	}
}

// overdue takes the current exchange from the lane if its time is up.
func (l *lane) overdue() *exchange {
	l.mu.Lock()
	defer l.mu.Unlock()
	x := l.current
	if l.armed = x != nil; !l.armed {
		return nil
	}
	if left := time.Until(x.deadline); left > 0 {
		l.watchdog.Reset(left)
		return nil
	}
	l.current = nil
	return x
}
