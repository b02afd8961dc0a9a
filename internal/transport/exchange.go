package transport

import (
	"context"
	"fmt"
	"time"

	"github.com/redis/go-redis/v9"
)

// A call is one caller's commands for one master. The caller may leave early,
// so it reads them only after done, and only if err is nil.
type call struct {
	ctx   context.Context
	mode  Mode
	cmds  []*redis.Cmd
	timed bool
	bytes int

	done  chan struct{}
	clock time.Time
	err   error // the exchange as a whole gave no answer
	// failure is err, or a reply which says that the master is not serving.
	failure error
	// unconfirmed is set when the commands ran but too few replicas have them.
	unconfirmed error
}

func newCall(ctx context.Context, mode Mode, ops []*Op) *call {
	c := &call{ctx: ctx, mode: mode, cmds: make([]*redis.Cmd, len(ops)), done: make(chan struct{})}
	for i, op := range ops {
		c.cmds[i] = op.command(ctx)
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
	for i, op := range ops {
		if op.collect(c.cmds[i], c.clock); op.Err == nil {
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

// exchange sends the calls, which have one mode, as one pipeline. It hands
// the outcome to settle exactly once, within the timeout, even if go-redis
// or one of its hooks takes longer to return.
func (t *Transport) exchange(m *master, calls []*call, settle func(outcome)) {
	// Client hooks see the caller's values, such as its trace, when the pipeline is its alone.
	ctx := context.Background()
	if len(calls) == 1 {
		ctx = context.WithoutCancel(calls[0].ctx)
	}
	pipe := m.pipeline()
	timed := false
	for _, c := range calls {
		timed = timed || c.timed
		for _, cmd := range c.cmds {
			_ = pipe.Process(ctx, once{cmd}) // only queues
		}
	}
	var clock *redis.TimeCmd
	if timed {
		clock = pipe.Time(ctx)
	}
	mode := calls[0].mode
	var replicas *redis.IntCmd
	if mode&Durable != 0 {
		replicas = t.Wait(ctx)
		_ = pipe.Process(ctx, replicas)
	}

	var observed func(error)
	if t.cfg.Observe != nil {
		ctx, observed = t.cfg.Observe(ctx, pipe.Len())
	}
	finish := func(o outcome) {
		// A slow WAIT speaks of the replicas, not of the master.
		if mode&Urgent == 0 && (mode&Durable == 0 || o.failure == nil) {
			m.breaker.Report(o.failure)
		}
		if o.failure != nil {
			t.failures.Add(1)
			t.reloadSlots()
		}
		if observed != nil {
			observed(o.failure)
		}
		settle(o)
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	watchdog := time.AfterFunc(t.cfg.Timeout, func() {
		cancel()
		finish(outcome{err: errTimeout, failure: errTimeout})
	})
	cmds, err := pipe.Exec(ctx)
	if watchdog.Stop() {
		finish(t.judge(cmds, err, clock, replicas))
	}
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
