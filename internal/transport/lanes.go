package transport

import (
	"math"
	"slices"
	"sync"
	"time"
)

const (
	// eagerLanes calls go out at once. Further ones gather, and share the next free lane.
	eagerLanes = 2
	// stall is how long they gather before they get a lane of their own, past a slow exchange.
	stall = time.Millisecond
	// durableLanes bounds the connections that WAIT can block.
	durableLanes = 4
	// A call beyond these sizes travels alone.
	bulkCommands = 64
	bulkBytes    = 64 << 10
)

// lanes share out one master's calls.
type lanes struct {
	t      *Transport
	master *master
	limit  int
	work   chan []*call // to parked lanes, which are kept for their grown stacks

	mu       sync.Mutex
	queue    []*call
	busy     int
	parked   int
	retired  bool
	stalled  *time.Timer
	watching bool
}

func (m *master) initLanes(t *Transport) {
	m.shared = lanes{t: t, master: m, limit: math.MaxInt, work: make(chan []*call, eagerLanes)}
	m.durable = lanes{t: t, master: m, limit: durableLanes, work: make(chan []*call, eagerLanes)}
}

// submit closes c.done when c has its outcome.
func (m *master) submit(t *Transport, c *call) {
	switch {
	case c.ctx.Err() != nil:
		c.refuse(notSent(c.ctx.Err()))
	case c.mode&Urgent == 0 && m.breaker.Open():
		t.reloadSlots()
		c.refuse(errOpen)
	case c.mode&Urgent != 0 || len(c.cmds) > bulkCommands || c.bytes > bulkBytes:
		if !t.startLane(m, nil, c.alone[:]) {
			c.refuse(errClosed)
		}
	case c.mode&Durable != 0:
		m.durable.submit(c)
	default:
		m.shared.submit(c)
	}
}

func deliver(calls []*call, o outcome) {
	for _, c := range calls {
		c.clock, c.err, c.failure, c.unconfirmed = o.clock, o.err, o.failure, o.unconfirmed
		close(c.done)
	}
}

func (l *lanes) submit(c *call) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.queue = append(l.queue, c)
	if l.busy < eagerLanes {
		l.dispatch()
	}
	l.watch()
}

// watch makes sure that calls left in the queue are looked at again.
func (l *lanes) watch() {
	if len(l.queue) == 0 || l.watching || l.busy >= l.limit {
		return
	}
	l.watching = true
	if l.stalled != nil {
		l.stalled.Reset(stall)
		return
	}
	l.stalled = time.AfterFunc(stall, func() {
		l.mu.Lock()
		defer l.mu.Unlock()
		l.watching = false
		for len(l.queue) > 0 && l.busy < l.limit {
			l.dispatch()
		}
	})
}

// dispatch gives the head of the queue to a lane. The caller holds mu.
func (l *lanes) dispatch() {
	n, commands, bytes := 0, 0, 0
	for ; n < len(l.queue) && commands < chunkOps && bytes < chunkBytes; n++ {
		commands += len(l.queue[n].cmds)
		bytes += l.queue[n].bytes
	}
	calls := l.queue[0].alone[:]
	if n > 1 {
		calls = slices.Clone(l.queue[:n])
	}
	l.queue = slices.Delete(l.queue, 0, n)
	switch {
	case l.parked > 0:
		l.parked--
		l.work <- calls
	case l.t.startLane(l.master, l, calls):
	default:
		deliver(calls, outcome{err: errClosed, failure: errClosed})
		return
	}
	l.busy++
}

// free ends a lane's turn, and reports whether it is to wait for more work.
// One that timed out may still be stuck, and is not.
func (l *lanes) free(healthy bool) (parked bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.busy--
	if parked = healthy && !l.retired && l.parked+len(l.work) < cap(l.work); parked {
		l.parked++
	}
	if len(l.queue) > 0 {
		l.dispatch()
	}
	l.watch()
	return parked
}

// retire ends the parked lanes, and every other one after its exchange.
func (l *lanes) retire() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.retired = true
	for ; l.parked > 0; l.parked-- {
		l.work <- nil
	}
}
