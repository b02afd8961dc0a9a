package transport

import (
	"context"
	"sync"

	"github.com/redis/go-redis/v9"
)

// A Conn is one connection to one master. It is not replaced when it breaks.
type Conn struct {
	t *Transport
	// mu keeps Close away from an exchange that outlasted its caller.
	mu   sync.Mutex
	conn *redis.Conn
	// failure ends the Conn's use, so that a silent master costs one timeout.
	failure error
}

// ConnectAll returns a Conn to every master, from a fresh slot map.
func (t *Transport) ConnectAll(ctx context.Context, mode Mode) ([]*Conn, error) {
	if mode&Urgent == 0 && t.OpenBreakers() > 0 {
		return nil, errOpen
	}
	if t.single != nil {
		return []*Conn{{t: t, conn: t.single.client.Conn()}}, nil
	}
	if err := t.awaitSlots(ctx, mode); err != nil {
		return nil, err
	}
	var (
		mu      sync.Mutex
		masters []*redis.Client
	)
	err := t.bounded(ctx, func(ctx context.Context) error {
		return t.cluster.ForEachMaster(ctx, func(_ context.Context, client *redis.Client) error {
			mu.Lock()
			defer mu.Unlock()
			masters = append(masters, client)
			return nil
		})
	})
	if err != nil {
		return nil, err
	}
	conns := make([]*Conn, len(masters))
	for i, client := range masters {
		conns[i] = &Conn{t: t, conn: client.WithTimeout(t.cfg.Timeout).Conn()}
	}
	return conns, nil
}

// Do sends cmds once, and returns the first error. After an error cmds must not be read.
func (c *Conn) Do(ctx context.Context, cmds ...redis.Cmder) error {
	if len(cmds) == 0 || c.failure != nil {
		return c.failure
	}
	c.failure = c.t.bounded(ctx, func(ctx context.Context) error {
		c.mu.Lock()
		defer c.mu.Unlock()
		pipe := c.conn.Pipeline()
		for _, cmd := range cmds {
			_ = pipe.Process(ctx, onceTyped{cmd}) // only queues
		}
		_, err := pipe.Exec(ctx)
		return err
	})
	return c.failure
}

// onceTyped is once for a command with a typed reply.
type onceTyped struct{ redis.Cmder }

func (onceTyped) NoRetry() bool { return true }

// Close gives the connection back to its pool, without waiting.
func (c *Conn) Close() {
	giveBack := func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		_ = c.conn.Close() // fails only when it is closed already
	}
	if !c.t.tasks.Go(giveBack) {
		giveBack()
	}
}

// bounded runs fn, which talks to Redis, and waits for it no longer than the timeout or ctx.
func (t *Transport) bounded(ctx context.Context, fn func(context.Context) error) error {
	ctx, cancel := context.WithTimeoutCause(ctx, t.cfg.Timeout, errTimeout)
	defer cancel()
	result := make(chan error, 1)
	if !t.tasks.Go(func() { result <- fn(ctx) }) {
		return errClosed
	}
	select {
	case err := <-result:
		return err
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}
