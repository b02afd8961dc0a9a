package transport

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"sync/atomic"

	"github.com/redis/go-redis/v9"

	"github.com/gorgecache/gorge/breaker"
	"github.com/gorgecache/gorge/internal/format"
)

// socketTimeouts is the deadline of a socket, in timeouts. It is the last resort, behind the watchdog.
const socketTimeouts = 4

// A master is one Redis server, or whichever server Sentinel names.
type master struct {
	t    *Transport
	name string
	// client shares the pools of the caller's, and its sockets have our timeout.
	// It is nil for the two masters of a cluster that are no server: see [cluster].
	client  *redis.Client
	breaker *breaker.Breaker
	clock   lastReading

	// Calls of different kinds have different lanes, so that one kind cannot starve another.
	shared, durable, urgent, heartbeats, unrepeatable lane

	// slot is a Cluster slot that the master owned when last checked.
	slot atomic.Int32
	// lagTimeouts counts the timeouts since the master last answered that were put down to this process's lag.
	lagTimeouts atomic.Int32
	// dialErr is why the latest dial failed, until the master next answers.
	dialErr atomic.Pointer[net.OpError]
}

func newMaster(t *Transport, client *redis.Client, name string, slot int) *master {
	options := client.Options()
	m := &master{t: t, name: name, client: client.WithTimeout(t.cfg.Timeout)}
	m.client.AddHook(clientHook{t: t, db: options.DB})
	m.slot.Store(int32(slot))
	m.openLanes(connectionShare(options), pipelinesOf(m.client.WithTimeout(t.timeouts(socketTimeouts))))
	m.addBreaker(options.Addr)
	return m
}

// usablePool is how many connections a client's main pool hands out at once.
func usablePool(poolSize, maxActiveConns int) int {
	if maxActiveConns > 0 {
		return min(poolSize, maxActiveConns)
	}
	return poolSize
}

// connectionShare is how many of a client's connections we may use:
// those that go-redis keeps for pipelines, and half of the others.
func connectionShare(o *redis.Options) int {
	forPipelines := max(cmp.Or(o.PipelinePoolSize, redis.DefaultPipelinePoolSize), 0)
	return forPipelines + usablePool(o.PoolSize, o.MaxActiveConns)/2
}

func (m *master) openLanes(connections int, send sendFunc) {
	m.shared.open(m, between(1, connections/2, 8), send)
	m.durable.open(m, between(1, connections/5, 4), send)
	m.urgent.open(m, between(1, connections/5, 4), send)
	m.unrepeatable.open(m, between(1, connections/10, 4), send)
	m.heartbeats.open(m, 2, send)
}

func (m *master) addBreaker(name string) {
	cfg := m.t.cfg
	if cfg.BreakerFailures == 0 {
		return
	}
	log := cfg.Logger.With("master", name)
	m.breaker = breaker.New(breaker.Config{
		MaxFailures: cfg.BreakerFailures,
		Timeout:     cfg.BreakerTimeout,
		Probe:       m.probe,
		OnChange: func(cause error) {
			if cause == nil {
				log.Info("gorge: circuit breaker closed")
				return
			}
			log.Warn("gorge: circuit breaker opened; reads go to L1 and the loaders", "cause", cause)
			if cfg.OnOpen != nil {
				cfg.OnOpen()
			}
		},
	})
}

func (m *master) laneFor(mode Mode) *lane {
	switch {
	case mode&Heartbeat != 0:
		return &m.heartbeats
	case mode&Urgent != 0:
		return &m.urgent
	case mode&Durable != 0:
		return &m.durable
	case mode&unrepeatable != 0:
		return &m.unrepeatable
	}
	return &m.shared
}

// refusal says why c is not to be sent, if it is not. It is asked again when c leaves its queue.
func (m *master) refusal(c *call) error {
	err := c.ctx.Err()
	switch {
	case err != nil:
		return err
	case m.t.life.Err() != nil:
		return errClosed
	case c.mode.passesBreaker():
		return nil
	}
	err = m.breaker.Err()
	if err != nil {
		m.t.topology.reloadMap()
	}
	return err
}

// report tells the breaker and the counters what a call or an exchange of the given mode came to.
func (m *master) report(mode Mode, o outcome) {
	if o.trouble() != nil {
		m.t.failures.Add(1)
	}
	if o.failure != nil {
		m.t.topology.reloadMap()
	}
	if o.err == nil {
		m.dialErr.Store(nil)
		m.lagTimeouts.Store(0)
	}
	served := o.err == nil && o.failure == nil
	switch {
	case mode&Heartbeat != 0:
	case mode&Urgent != 0:
		if served && m.breaker.Err() != nil {
			m.breaker.Reset()
		}
	case served || o.failure != nil:
		m.breaker.Report(o.failure)
	}
}

// probe reads a key as well as pinging, since a Cluster that is down still answers a PING.
func (m *master) probe() error {
	key := m.t.cfg.ProbePrefix + format.SlotTag(int(m.slot.Load()))
	_, err := m.t.topology.route(key)
	if err != nil || m.client == nil {
		return err
	}
	ops := []*Op{{Args: []any{"ping"}}, {Args: []any{"getex", key}}}
	c := newCall(m.t.life, Heartbeat|probing, ops)
	m.heartbeats.submit(c)
	<-c.done
	return cmp.Or(c.err, c.failure)
}

// noteDialError keeps err if it says why a connection could not be made.
// go-redis tries a refused port for longer than our timeout, so the call that dialled never hears.
func (m *master) noteDialError(err error) {
	opErr, ok := errors.AsType[*net.OpError](err)
	if ok && opErr.Op == "dial" {
		m.dialErr.Store(opErr)
	}
}

// timeoutError names the cause of a timeout, as far as it is known.
func (m *master) timeoutError(written bool) error {
	dialErr := m.dialErr.Load()
	switch {
	case dialErr != nil:
		return fmt.Errorf("cannot connect: %w", dialErr)
	case written:
		return errTimeout
	}
	return errNoConnection
}

// isPoolFull reports whether a new exchange has to wait for another's connection.
func (m *master) isPoolFull() bool {
	if m.client == nil {
		return false
	}
	options, pool := m.client.Options(), m.client.PoolStats()
	full := pool.IdleConns == 0 && int(pool.TotalConns) >= options.PoolSize
	if pipelines := pool.PipelineStats; pipelines != nil {
		size := cmp.Or(options.PipelinePoolSize, redis.DefaultPipelinePoolSize)
		full = full && pipelines.IdleConns == 0 && int(pipelines.TotalConns) >= size
	}
	return full
}
