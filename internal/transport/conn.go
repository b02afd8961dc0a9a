package transport

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/gorgecache/gorge/internal/format"
)

const (
	// maxScans callers may hold Conns at once, or fewer if the pool is small. Others wait up to maxScanWait.
	maxScans    = 4
	maxScanWait = time.Minute
)

// A Conn is one connection to one master, for a scan. It is not replaced when it breaks.
type Conn struct {
	lane lane
	conn *redis.Conn
	// inUse keeps Close away from an exchange that has outlasted its caller.
	// It is no mutex, since a fake clock stops while anyone waits for one.
	inUse chan struct{}
	// failure ends the Conn's use, so that a silent master costs one timeout.
	failure error
}

// WithConns calls use with a Conn to every master that owns slots, from a fresh map of them if one is to be had.
func (t *Transport) WithConns(ctx context.Context, mode Mode, use func([]*Conn) error) error {
	// Urgent work comes from one goroutine, and must not wait behind the callers'.
	needsPermit := !mode.passesBreaker()
	if needsPermit {
		err := t.scans.acquire(ctx, t.timeouts(2))
		if err != nil {
			return notSent(err)
		}
	}
	conns, err := t.connectAll(ctx, mode)
	giveBack := func() {
		for _, c := range conns {
			c.close()
		}
		if needsPermit {
			t.scans.release()
		}
	}
	defer func() {
		if !t.tasks.Go(giveBack) {
			giveBack()
		}
	}()
	if err != nil {
		return err
	}
	return use(conns)
}

// connectAll returns at least one Conn, or an error.
func (t *Transport) connectAll(ctx context.Context, mode Mode) (conns []*Conn, err error) {
	err = t.topology.awaitMap(ctx, mode)
	if err != nil {
		return nil, err
	}
	// While a breaker is open, asking for a map may cost a timeout, and the one at hand is being kept fresh.
	if mode.passesBreaker() || t.OpenBreakers() == 0 {
		t.topology.refreshMap(ctx)
	}
	for m, slot := range t.topology.owners() {
		if err := m.breaker.Err(); err != nil && !mode.passesBreaker() {
			return conns, notSent(err)
		}
		m.slot.Store(int32(slot))
		conns = append(conns, newConn(m))
	}
	if len(conns) == 0 {
		return nil, notSent(redis.ErrClusterTopologyUnhealthy)
	}
	return conns, nil
}

func newConn(m *master) *Conn {
	// WithTimeout copies the options. A handshake changes them, and a Conn does not share its client's lock for that.
	own := m.client.WithTimeout(m.t.timeouts(socketTimeouts))
	c := &Conn{conn: own.Conn(), inUse: make(chan struct{}, 1)}
	send := pipelinesOf(c.conn)
	c.lane.open(m, 1, func(ctx context.Context, cmds []redis.Cmder) error {
		c.inUse <- struct{}{}
		defer func() { <-c.inUse }()
		return send(ctx, cmds)
	})
	return c
}

// SlotTag puts a key in a slot that the master owned when the Conn was made.
func (c *Conn) SlotTag() string { return format.SlotTag(int(c.lane.master.slot.Load())) }

// Do is [Transport.Do] on this connection. Of the modes it takes only Durable. Scripts go with their source.
func (c *Conn) Do(ctx context.Context, mode Mode, ops ...*Op) {
	if c.failure != nil {
		fail(ops, notSent(c.failure))
		return
	}
	t := c.lane.master.t
	s := t.newSender(ctx, mode&Durable|Heartbeat) // the breaker was asked when the Conn was made
	s.conn = &c.lane
	s.waitsUntil = time.Now().Add(maxScanWait) // other nodes on the same client may be scanning
	s.do(ops)
	if err := FirstError(ops); IsReachable(err) {
		t.scans.answers.Add(1)
	} else {
		c.failure = err
	}
}

func (c *Conn) close() {
	c.inUse <- struct{}{}
	defer func() { <-c.inUse }()
	_ = c.conn.Close() // fails only when it is closed already
}

// scanPermits keeps scans, which hold a connection for long, from using up the client's pool.
type scanPermits struct {
	taken chan struct{}
	// answers counts the exchanges of all scans that succeeded.
	answers atomic.Uint64
}

// acquire waits for a permit, for as long as the scans that hold one get an answer within every interval.
func (s *scanPermits) acquire(ctx context.Context, interval time.Duration) error {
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

func (s *scanPermits) release() { <-s.taken }
