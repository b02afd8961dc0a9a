// Package outage makes Redis unreachable for chosen clients, without touching the server.
package outage

import (
	"context"
	"errors"
	"net"
	"sync"

	"github.com/redis/go-redis/v9"
)

var errCut = errors.New("the network to Redis is cut")

// A Switch cuts and restores the connections dialled through it. The zero value lets them through.
type Switch struct {
	mu    sync.Mutex
	cut   bool
	conns []net.Conn
}

// Cut closes every connection and refuses new ones.
func (s *Switch) Cut() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, conn := range s.conns {
		_ = conn.Close() // its owner may have closed it already
	}
	s.cut, s.conns = true, nil
}

// Restore lets new connections through again.
func (s *Switch) Restore() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.cut = false
}

// Attach puts the switch between Redis and a client that has not yet been used.
func (s *Switch) Attach(client redis.UniversalClient) {
	if cluster, ok := client.(*redis.ClusterClient); ok {
		cluster.OnNewNode(func(node *redis.Client) { node.AddHook(hook{s}) })
		return
	}
	client.AddHook(hook{s})
}

// Wrap returns a dial function whose connections obey the switch.
func (s *Switch) Wrap(dial redis.DialHook) redis.DialHook {
	return func(ctx context.Context, network, addr string) (net.Conn, error) {
		conn, err := dial(ctx, network, addr)
		if err != nil {
			return nil, err
		}
		// Checked after the dial, so that one under way during Cut does not slip through.
		s.mu.Lock()
		defer s.mu.Unlock()
		if s.cut {
			_ = conn.Close()
			return nil, &net.OpError{Op: "dial", Net: network, Err: errCut}
		}
		s.conns = append(s.conns, conn)
		return conn, nil
	}
}

type hook struct{ s *Switch }

func (h hook) DialHook(next redis.DialHook) redis.DialHook { return h.s.Wrap(next) }

func (hook) ProcessHook(next redis.ProcessHook) redis.ProcessHook { return next }

func (hook) ProcessPipelineHook(next redis.ProcessPipelineHook) redis.ProcessPipelineHook {
	return next
}
