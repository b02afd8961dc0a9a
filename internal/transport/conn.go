package transport

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	"github.com/redis/go-redis/v9"
)

const (
	// maxScans callers may hold Conns at once, or fewer if the pool is small. Others wait up to maxScanWait.
	maxScans    = 4
	maxScanWait = time.Minute
)

// A Conn is one connection to one master. It is not replaced when it breaks.
type Conn struct {
	master *master
	closed func()
	// inUse keeps Close away from an exchange that outlasted its caller.
	// It is no mutex, since a fake clock stops while anyone waits for one.
	inUse chan struct{}
	conn  *redis.Conn
	// failure ends the Conn's use, so that a silent master costs one timeout.
	failure error
}

// ConnectAll returns a Conn to every master that owns slots, from a fresh map of them if one is to be had. The caller must close each.
func (t *Transport) ConnectAll(ctx context.Context, mode Mode) ([]*Conn, error) {
	leave := func() {}
	// Urgent work comes from one goroutine, and must not wait behind the callers'.
	if !mode.passesBreaker() {
		err := t.scans.enter(ctx, t.timeouts(2))
		if err != nil {
			return nil, notSent(err)
		}
		leave = t.scans.leave
	}
	masters, err := t.currentMasters(ctx, mode)
	if err != nil {
		leave()
		return nil, err
	}
	var open atomic.Int64
	open.Store(int64(len(masters)))
	closed := func() {
		if open.Add(-1) == 0 {
			leave()
		}
	}
	conns := make([]*Conn, len(masters))
	for i, m := range masters {
		// WithTimeout copies the options. A handshake changes them, and a Conn does not share its client's lock for that.
		own := m.client.WithTimeout(t.cfg.Timeout)
		conns[i] = &Conn{master: m, conn: own.Conn(), closed: closed, inUse: make(chan struct{}, 1)}
	}
	return conns, nil
}

// currentMasters returns at least one master, or an error.
func (t *Transport) currentMasters(ctx context.Context, mode Mode) (masters []*master, err error) {
	if t.single != nil {
		masters = t.masters()
	} else {
		masters, err = t.cluster.currentMasters(ctx, mode)
	}
	if err != nil || mode.passesBreaker() {
		return masters, err
	}
	for _, m := range masters {
		err = m.breaker.Err()
		if err != nil {
			return nil, notSent(err)
		}
	}
	return masters, nil
}

func (c *cluster) currentMasters(ctx context.Context, mode Mode) (masters []*master, err error) {
	err = c.awaitMap(ctx, mode)
	if err != nil {
		return nil, err
	}
	// While a breaker is open, asking for a map may cost a timeout, and the one at hand is being kept fresh.
	if mode.passesBreaker() || c.t.OpenBreakers() == 0 {
		c.refreshMap(ctx)
	}
	for client, slot := range c.owners() {
		m, err := c.master(client, SlotTag(slot))
		if err != nil {
			return nil, err
		}
		m.slot.Store(int32(slot))
		masters = append(masters, m)
	}
	if len(masters) == 0 {
		return nil, notSent(redis.ErrClusterTopologyUnhealthy)
	}
	return masters, nil
}

// refreshMap does not insist. The client asks any server, which may be a frozen replica that nothing else needs.
// The map at hand is usually right, and a scan finds out if it is not.
func (c *cluster) refreshMap(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, c.t.cfg.Timeout/4)
	defer cancel()
	_ = c.t.bounded(ctx, func(ctx context.Context) error {
		// This is the client's only way to load a map and wait for it.
		return c.client.ForEachMaster(ctx, func(context.Context, *redis.Client) error { return nil })
	})
}

// Slot returns a slot that the master owned when the Conn was made. Without Cluster any will do.
func (c *Conn) Slot() int { return int(c.master.slot.Load()) }

// Do sends cmds once, and returns the first error. After an error cmds must not be read.
func (c *Conn) Do(ctx context.Context, cmds ...redis.Cmder) error {
	if len(cmds) == 0 || c.failure != nil {
		return c.failure
	}
	t := c.master.t
	err := t.bounded(ctx, func(ctx context.Context) error { return c.exchange(ctx, cmds) })
	switch {
	case err == nil:
		t.scans.answers.Add(1)
		return nil
	case ctx.Err() != nil:
		c.failure = err
		return err
	case Replied(err):
		err = t.review(err, new(outcome))
	case errors.Is(err, errTimeout):
		err = c.master.timeoutError(true)
	}
	t.failures.Add(1)
	c.failure = err
	return err
}

// DoThen is Do with op, which may be nil, behind cmds. If Redis refuses op, that is left in op and fails nothing else.
func (c *Conn) DoThen(ctx context.Context, op *Op, cmds ...redis.Cmder) error {
	if op == nil {
		return c.Do(ctx, cmds...)
	}
	op.withSource = true
	last := &refusable{Cmd: redis.NewCmd(ctx, op.arguments()...)}
	if err := c.Do(ctx, append(cmds, last)...); err != nil {
		return err
	}
	op.Reply = last.Val()
	op.Err = c.master.t.review(last.refusal, new(outcome))
	return nil
}

// A refusable command keeps an error reply to itself.
type refusable struct {
	*redis.Cmd
	refusal error
}

func (r *refusable) SetErr(err error) {
	if Replied(err) {
		r.refusal = err
		return
	}
	r.Cmd.SetErr(err)
}

func (c *Conn) exchange(ctx context.Context, cmds []redis.Cmder) error {
	c.inUse <- struct{}{}
	defer func() { <-c.inUse }()
	pipe := c.conn.Pipeline()
	for _, cmd := range cmds {
		_ = pipe.Process(ctx, sentOnce{cmd}) // only queues
	}
	_, err := pipe.Exec(ctx)
	c.master.noteDialError(err)
	if err != nil {
		return err
	}
	// go-redis has looked only at the first reply.
	for _, cmd := range cmds {
		if cmd.Err() != nil {
			return cmd.Err()
		}
	}
	return nil
}

// sentOnce keeps go-redis from sending a command again after a lost reply.
type sentOnce struct{ redis.Cmder }

func (sentOnce) NoRetry() bool { return true }

// Close gives the connection back to its pool, without waiting.
func (c *Conn) Close() {
	giveBack := func() {
		c.inUse <- struct{}{}
		defer func() { <-c.inUse }()
		_ = c.conn.Close() // fails only when it is closed already
		c.closed()
	}
	if !c.master.t.tasks.Go(giveBack) {
		giveBack()
	}
}

// bounded runs fn, which talks to Redis, and waits for it no longer than the timeout or ctx.
// fn's own context lasts longer, so that a slow dial can finish and serve the next caller.
func (t *Transport) bounded(ctx context.Context, fn func(context.Context) error) error {
	if ctx.Err() != nil {
		return notSent(ctx.Err())
	}
	result := make(chan error, 1)
	started := t.tasks.Go(func() {
		longer, cancel := context.WithTimeout(context.WithoutCancel(ctx), t.timeouts(1)+dialGrace)
		defer cancel()
		stop := context.AfterFunc(t.dials, cancel)
		defer stop()
		result <- fn(longer)
	})
	if !started {
		return notSent(errClosed)
	}
	timeout := time.NewTimer(t.cfg.Timeout)
	defer timeout.Stop()
	select {
	case err := <-result:
		return err
	case <-timeout.C:
		return errTimeout
	case <-ctx.Done():
		return ctx.Err()
	}
}

// scanPlaces keeps scans, which hold a connection for long, from using up the client's pool.
type scanPlaces struct {
	taken chan struct{}
	// answers counts the exchanges of all scans that succeeded.
	answers atomic.Uint64
}

// enter waits for a place, for as long as the scans that hold one get an answer within every interval.
func (s *scanPlaces) enter(ctx context.Context, interval time.Duration) error {
	ctx, cancel := context.WithTimeoutCause(ctx, maxScanWait, errScansBusy)
	defer cancel()
	ticker := time.NewTicker(interval)
	defer ticker.Stop()
	for {
		before := s.answers.Load()
		select {
		case s.taken <- struct{}{}:
			return nil
		case <-ctx.Done():
			return context.Cause(ctx)
		case <-ticker.C:
			if s.answers.Load() == before {
				return errScansBusy
			}
		}
	}
}

func (s *scanPlaces) leave() { <-s.taken }
