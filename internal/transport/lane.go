package transport

import (
	"cmp"
	"context"
	"runtime"
	"slices"
	"sync"
	"time"

	"github.com/redis/go-redis/v9"
)

const (
	// eagerExchanges exchanges start at once. Further ones start one at a time, with a gap between them.
	eagerExchanges = 2
	minGap, maxGap = time.Millisecond, 25 * time.Millisecond

	// Calls stop joining a pipeline once it has reached either size.
	pipelineCommands = 2048
	pipelineBytes    = 1 << 20

	// maxQueued calls may wait in a lane, each for queueTimeouts times the timeout.
	maxQueued     = 100_000
	queueTimeouts = 10
	// maxOverdue bounds the exchanges that have timed out, but from which the client has yet to return.
	maxOverdue = 16
)

// A lane gives calls to one master a fixed number of connections, each for one exchange at a time.
// While calls wait they gather, so slow replies make pipelines longer and need no more connections.
type lane struct {
	master      *master
	connections int
	send        sendFunc

	mu      sync.Mutex
	queue   []*call
	running []*exchange
	overdue int
	// gathering counts the connections that workers keep for their next exchange.
	gathering int

	lastStart, lastAnswer time.Time
	roundTrip             time.Duration // of the latest exchange that was answered
	lag                   time.Duration // by which the watchdog has been late, in all
	pacer, watchdog       alarm
}

// A sendFunc sends cmds as one pipeline, and returns when go-redis does.
type sendFunc func(ctx context.Context, cmds []redis.Cmder) error

func pipelinesOf(client interface{ Pipeline() redis.Pipeliner }) sendFunc {
	return func(ctx context.Context, cmds []redis.Cmder) error {
		pipe := client.Pipeline()
		_ = pipe.BatchProcess(ctx, cmds...) // only queues
		_, err := pipe.Exec(ctx)
		return err
	}
}

func (l *lane) open(m *master, connections int, send sendFunc) {
	l.master = m
	l.connections = connections
	l.send = send
	l.pacer.ring = l.pace
	l.watchdog.ring = l.watch
}

// submit queues c or refuses it. It closes c.done when c has its outcome.
func (l *lane) submit(c *call) {
	err := l.master.refusal(c)
	if err != nil {
		c.refuse(err)
		return
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	switch {
	case l.overdue >= maxOverdue:
		l.master.t.failures.Add(1)
		c.refuse(errStuck)
	case len(l.queue) >= maxQueued:
		l.master.t.failures.Add(1)
		c.refuse(errQueueFull)
	default:
		now := time.Now()
		c.queued = now.Add(-l.lag)
		l.queue = append(l.queue, c)
		l.dispatch(now)
	}
}

// work carries out x, and then the exchanges that it gathers.
func (l *lane) work(x *exchange) {
	for x != nil {
		o := x.roundTrip()
		// The connection is freed before the callers wake, so that their next call finds it free.
		gathers, inTime := l.finish(x, o)
		if inTime {
			x.complete(o)
		} else {
			x.endObservation(cmp.Or(o.err, errTimeout))
		}
		x.cancel()
		if !gathers {
			return
		}
		x = l.gather()
	}
}

// gather lets the goroutines that are ready to run add their calls, and then starts an exchange.
// On a busy node that makes pipelines long, which saves the most work. On an idle one it takes no time.
func (l *lane) gather() *exchange {
	runtime.Gosched()
	l.mu.Lock()
	defer l.mu.Unlock()
	now := time.Now()
	l.gathering--
	next := l.next(now)
	l.dispatch(now)
	return next
}

// finish frees the connection of x, unless its worker is to gather, as it does where calls have been sharing pipelines.
func (l *lane) finish(x *exchange, o outcome) (gathers, inTime bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	now := time.Now()
	i := slices.Index(l.running, x)
	inTime = i >= 0
	if inTime {
		l.running = slices.Delete(l.running, i, i+1)
	} else {
		l.overdue--
	}
	if inTime && o.err == nil {
		l.lastAnswer = now
		l.roundTrip = now.Sub(x.began)
	}
	if inTime && isTimeout(o.failure) {
		l.failQueueIfSilent(x, o.failure)
	}
	gathers = inTime && (len(x.calls) > 1 || len(l.queue) > 0)
	if gathers {
		l.gathering++
	}
	l.dispatch(now)
	return gathers, inTime
}

func (l *lane) pace() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.pacer.rang()
	l.dispatch(time.Now())
}

// The methods below are called with mu held.

// dispatch starts as many exchanges as may start, and sees to it that the rest of the queue is looked at again.
func (l *lane) dispatch(now time.Time) {
	for x := l.next(now); x != nil; x = l.next(now) {
		if !l.master.t.workers.Go(func() { l.work(x) }) {
			l.running = l.running[:len(l.running)-1]
			x.deliver(outcome{err: notSent(errClosed)})
		}
	}
	if len(l.queue) > 0 && l.busy() < l.connections {
		l.pacer.set(now, l.gap()-now.Sub(l.lastStart))
	}
}

// next starts an exchange for the head of the queue, if one may start.
func (l *lane) next(now time.Time) *exchange {
	if len(l.queue) == 0 || !l.mayStart(now) {
		return nil
	}
	calls := l.take()
	if len(calls) == 0 {
		return nil
	}
	return l.start(calls, now)
}

func (l *lane) busy() int { return len(l.running) + l.gathering }

func (l *lane) mayStart(now time.Time) bool {
	busy := l.busy()
	return busy < l.connections && (busy < eagerExchanges || now.Sub(l.lastStart) >= l.gap())
}

// gap spreads the connections over one round trip, so that a call never waits long for the next.
func (l *lane) gap() time.Duration {
	return between(minGap, l.roundTrip/time.Duration(l.connections), maxGap)
}

// take removes from the queue as many calls as fit in one pipeline. It refuses those that are no longer to be sent.
func (l *lane) take() (calls []*call) {
	var seen, commands, bytes int
	for _, c := range l.queue {
		full := commands >= pipelineCommands || bytes >= pipelineBytes
		if full || len(calls) > 0 && !c.mayShareWith(calls[0]) {
			break
		}
		seen++
		err := l.master.refusal(c)
		if err != nil {
			c.refuse(err)
			continue
		}
		calls = append(calls, c)
		commands += len(c.commands)
		bytes += c.bytes
	}
	l.dropHead(seen)
	return calls
}

func (l *lane) dropHead(n int) {
	const keptCapacity = 256
	clear(l.queue[:n])
	switch {
	case n < len(l.queue):
		l.queue = l.queue[n:]
	case cap(l.queue) <= keptCapacity:
		l.queue = l.queue[:0]
	default:
		l.queue = nil
	}
}

func (l *lane) start(calls []*call, now time.Time) *exchange {
	x := newExchange(l, calls, now)
	l.running = append(l.running, x)
	l.lastStart = now
	l.watchdog.set(now, l.tick())
	return x
}
