package transport

import (
	"cmp"
	"context"
	"slices"
	"sync/atomic"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/gorgecache/gorge/internal/stats"
)

// dialGrace is how long a connection may still take after its call has timed out. Later calls will use it.
const dialGrace = 5 * time.Second

// A request of largeRequest bytes gets a second timeout, and does not count against its master if it runs out.
const largeRequest = 256 << 10

// An exchange is one round trip, for one or more calls. It is also the context that go-redis gets.
type exchange struct {
	context.Context // ends with cancel or the Transport, and not with any caller
	cancel          context.CancelFunc
	// values is the caller's context if the pipeline is one caller's, so that hooks see its trace.
	values context.Context

	lane  *lane
	calls []*call
	bytes int
	began time.Time

	// written is set once the commands may have gone out, and givenUp once the watchdog has ended the exchange.
	written, givenUp, inClient atomic.Bool
	replies                    atomic.Int64
	lag                        atomic.Int64 // the time.Duration by which the watchdog has put off the deadline
	finishObserving            atomic.Pointer[stats.Finish]

	// Guarded by the lane's mutex.
	deadline    time.Time
	repliesSeen int64
}

func newExchange(l *lane, calls []*call, now time.Time) *exchange {
	x := &exchange{lane: l, calls: calls, began: now}
	x.Context, x.cancel = context.WithCancel(l.master.t.life)
	x.values = context.Background()
	if len(calls) == 1 {
		x.values = calls[0].ctx
	}
	for _, c := range calls {
		x.bytes += c.bytes
	}
	x.deadline = now.Add(l.master.t.timeouts(1))
	if x.bytes >= largeRequest {
		x.deadline = now.Add(l.master.t.timeouts(2))
	}
	// A cluster client may send copies of commands, which we cannot follow.
	x.written.Store(l.master.client == nil)
	return x
}

// Value asks the exchange's own context first. That has no values, but the context package finds its cancellation this way.
func (x *exchange) Value(key any) any {
	if value := x.Context.Value(key); value != nil {
		return value
	}
	return x.values.Value(key)
}

// enterClient says that the caller's hooks are through. If they have read the arguments, as tracing does, that was no write.
func (x *exchange) enterClient() {
	isFirstTime := !x.inClient.Swap(true) // a hook may send the commands again
	//guard:hook-is-no-write false -> TestWaitingForThePoolIsNoFailure
	if isFirstTime {
		x.written.Store(false)
	}
}

func (x *exchange) isDurable() bool { return x.calls[0].mode&Durable != 0 }

// roundTrip sends the calls as one pipeline, and returns when the client does.
func (x *exchange) roundTrip() outcome {
	m := x.lane.master
	cmds, needsTime := x.commands()
	known := m.clock.recent(x.began)
	var serverTime *redis.TimeCmd
	if needsTime && known == nil {
		serverTime = redis.NewTimeCmd(x, "time")
		cmds = append(cmds, serverTime)
	}
	var replicas *redis.IntCmd
	if x.isDurable() {
		replicas = redis.NewIntCmd(x, "wait", m.t.cfg.Replicas, max(m.t.cfg.Timeout.Milliseconds()/2, 1))
		cmds = append(cmds, replicas)
	}
	x.beginObservation(len(cmds))

	err := unanswered(cmds, x.lane.send(x, cmds))

	if err != nil {
		return x.outcomeOfError(err)
	}
	if x.givenUp.Load() {
		return outcome{err: errTimeout} // the replies may be to PINGs
	}
	o := x.outcomeOfReplies()
	if replicas != nil {
		o.unconfirmed = m.t.checkReplicas(replicas)
	}
	switch {
	case serverTime != nil && serverTime.Err() != nil:
		o.err = m.t.classify(serverTime.Err(), &o)
	case serverTime != nil:
		o.time = serverTime.Val()
		o.clock = newClock(o.time, x.began)
		m.clock.remember(o.clock, x.began)
	case needsTime:
		o.time = known.clock.At(time.Now())
		o.clock = known.clock
	}
	return o
}

// commands also reports whether any of them needs the master's time.
func (x *exchange) commands() (cmds []redis.Cmder, needsTime bool) {
	for _, c := range x.calls {
		needsTime = needsTime || c.needsTime
		cmds = slices.Grow(cmds, max(len(c.commands), len(x.calls)))
		for i := range c.commands {
			c.commands[i].exchange = x
			cmds = append(cmds, &c.commands[i])
		}
	}
	return cmds, needsTime
}

// giveUp ends an exchange from which the client has not returned in time.
func (x *exchange) giveUp() {
	x.givenUp.Store(true)
	grace := time.AfterFunc(dialGrace, x.cancel)
	context.AfterFunc(x.Context, func() { grace.Stop() })
	x.complete(x.outcomeOfTimeout())
}

// complete tells the breaker, the observers and the callers.
func (x *exchange) complete(o outcome) {
	x.lane.master.report(x.calls[0].mode, o)
	x.endObservation(cmp.Or(o.err, o.trouble()))
	x.deliver(o)
}

func (x *exchange) deliver(o outcome) {
	for _, c := range x.calls {
		c.outcome = o
		close(c.done)
	}
}

func (x *exchange) beginObservation(commands int) {
	if observer := x.lane.master.t.cfg.Observer; observer != nil {
		values, finish := observer(context.WithoutCancel(x.values), "", commands)
		x.values = values
		x.finishObserving.Store(&finish)
	}
}

// endObservation has its effect once.
func (x *exchange) endObservation(err error) {
	finish := x.finishObserving.Swap(nil)
	if finish != nil {
		(*finish)(stats.Served{}, err)
	}
}
