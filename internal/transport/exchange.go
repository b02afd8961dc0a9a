package transport

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/redis/go-redis/v9"
)

// A call is one caller's commands for one master. The caller may leave early,
// so it reads them only after done, and only if err is nil.
type call struct {
	ctx   context.Context
	mode  Mode
	cmds  []redis.Cmder // each a once
	timed bool
	bytes int
	// Room for the slices of a small call, and of an exchange that has it alone.
	few   [1]redis.Cmder
	alone [1]*call

	done  chan struct{}
	clock time.Time
	err   error // the exchange as a whole gave no answer
	// failure is err, or a reply which says that the master is not serving.
	failure error
	// unconfirmed is set when the commands ran but too few replicas have them.
	unconfirmed error
}

func newCall(ctx context.Context, mode Mode, ops []*Op) *call {
	c := &call{ctx: ctx, mode: mode, done: make(chan struct{})}
	c.cmds, c.alone[0] = slices.Grow(c.few[:0], len(ops)), c
	for _, op := range ops {
		op.cmd = op.command(ctx)
		c.cmds = append(c.cmds, once{op.cmd})
		c.timed = c.timed || op.Timed && !op.relayed
		c.bytes += op.size()
	}
	return c
}

func (c *call) refuse(err error) {
	c.err, c.failure = err, err
	close(c.done)
}

// wait fills in ops, and returns an error if more calls to this master are pointless.
func (c *call) wait(ctx context.Context, ops []*Op) error {
	select {
	case <-c.done:
	case <-ctx.Done():
		select {
		case <-c.done:
		default:
			fail(ops, ctx.Err())
			return ctx.Err()
		}
	}
	if c.err != nil {
		fail(ops, c.err)
		return c.err
	}
	for _, op := range ops {
		if op.collect(c.clock); op.Err == nil {
			op.Err = c.unconfirmed
		}
	}
	return c.unconfirmed
}

// An outcome is what one round trip tells all the calls that shared it.
type outcome struct {
	clock                     time.Time
	err, failure, unconfirmed error
}

// An exchange is one round trip for calls that have one mode.
type exchange struct {
	// Context is the lane's. It is cancelled if the exchange times out.
	context.Context
	// values is the caller's context when the pipeline is its alone, so that client hooks see its trace.
	values   context.Context
	calls    []*call
	deadline time.Time
	observed func(error)
}

func (x *exchange) Value(key any) any { return x.values.Value(key) }

// exchange sends calls as one pipeline, and settles them within the timeout, even if go-redis
// or one of its hooks takes longer to return. It reports whether the lane is wanted again.
func (l *lane) exchange(calls []*call) bool {
	t, x := l.t, &exchange{Context: l.ctx, values: l.ctx, calls: calls}
	if len(calls) == 1 {
		x.values = context.WithoutCancel(calls[0].ctx)
	}
	pipe := l.master.pipeline()
	timed := false
	for _, c := range calls {
		timed = timed || c.timed
		_ = pipe.BatchProcess(x, c.cmds...) // only queues
	}
	var clock *redis.TimeCmd
	began := time.Now()
	known := l.master.clock.recent(began)
	if timed && known == nil {
		clock = pipe.Time(x)
	}
	var replicas *redis.IntCmd
	if calls[0].mode&Durable != 0 {
		replicas = t.Wait(x)
		_ = pipe.Process(x, replicas)
	}
	if t.cfg.Observe != nil {
		x.values, x.observed = t.cfg.Observe(x.values, pipe.Len())
	}

	x.deadline = began.Add(t.cfg.Timeout)
	l.begin(x)
	cmds, err := pipe.Exec(x)
	if !l.end(x) {
		return false
	}
	o := t.judge(cmds, err, clock, replicas)
	if timed && known != nil {
		o.clock = known.now()
	} else if timed && o.err == nil {
		l.master.clock.record(o.clock, began)
	}
	return l.settle(x, o)
}

// settle ends x. It reports whether the lane is wanted again.
func (l *lane) settle(x *exchange, o outcome) bool {
	// A slow WAIT speaks of the replicas, not of the master.
	if mode := x.calls[0].mode; mode&Urgent == 0 && (mode&Durable == 0 || o.failure == nil) {
		l.master.breaker.Report(o.failure)
	}
	if o.failure != nil {
		l.t.failures.Add(1)
		l.t.reloadSlots()
	}
	if x.observed != nil {
		x.observed(o.failure)
	}
	// The lane is freed before its callers wake, so that their next call finds it idle.
	parked := l.group != nil && l.group.free(o.err == nil)
	deliver(x.calls, o)
	return parked
}

func (t *Transport) judge(cmds []redis.Cmder, err error, clock *redis.TimeCmd, replicas *redis.IntCmd) (o outcome) {
	if err != nil {
		// go-redis returns the first command's error, which may be a mere miss.
		explained := false
		for _, cmd := range cmds {
			explained = explained || cmd.Err() != nil
			if masterFailed(cmd.Err()) {
				o.failure = cmd.Err()
			}
		}
		if o.failure == nil && (!explained || masterFailed(err)) {
			o.failure = err
		}
		if !explained || o.failure != nil && !Replied(o.failure) {
			o.err = o.failure
			return o
		}
	}
	if clock != nil {
		if o.clock, err = clock.Result(); err != nil {
			o.err = err
		}
	}
	if replicas != nil {
		o.unconfirmed = t.Replicated(replicas)
	}
	return o
}

// Wait returns the WAIT that makes a connection's writes durable, or nil if none is asked for.
func (t *Transport) Wait(ctx context.Context) *redis.IntCmd {
	if t.cfg.Replicas == 0 {
		return nil
	}
	return redis.NewIntCmd(ctx, "wait", t.cfg.Replicas, max(t.cfg.Timeout.Milliseconds()/2, 1))
}

// Replicated judges the reply to Wait.
func (t *Transport) Replicated(wait *redis.IntCmd) error {
	n, err := wait.Result()
	if err == nil && n < int64(t.cfg.Replicas) {
		return fmt.Errorf("%w: %d of the %d that WithWriteReplicas asks for", ErrUnreplicated, n, t.cfg.Replicas)
	}
	return err
}
