package memredis

import (
	"context"
	"net"

	"github.com/redis/go-redis/v9"
	"github.com/redis/go-redis/v9/maintnotifications"
)

// A Link is the network between one node and the server.
type Link struct {
	server *Server
	router Router
	cuts   int
}

// A Router decides what becomes of a packet, now or later, by calling its Deliver or its Lose.
// Until then the packet holds up those behind it, as on a TCP connection.
type Router func(*Packet)

// Link returns a new link. A nil router delivers every packet at once.
func (s *Server) Link(router Router) *Link { return &Link{server: s, router: router} }

// route never shows the router a handshake. go-redis holds a mutex during
// that of a subscription, and a bubble's clock stops while anyone waits for a mutex.
func (l *Link) route(p *Packet) {
	if l.router == nil || p.Command.isHandshake() {
		p.Deliver()
		return
	}
	l.router(p)
}

// Cut breaks the link's connections, and those that are made until heal is called. Cuts may overlap.
func (l *Link) Cut() (heal func()) {
	return l.server.cut(&l.cuts, func(c *conn) bool { return c.link == l })
}

// Reachable reports whether the link is whole and the server is up.
func (l *Link) Reachable() bool {
	l.server.mu.Lock()
	defer l.server.mu.Unlock()
	return l.reachable()
}

func (l *Link) reachable() bool { return l.cuts == 0 && l.server.outages == 0 }

// Options returns those of a client that uses the link.
func (l *Link) Options() *redis.Options {
	const bufferSize = 4 << 10
	return &redis.Options{
		// Nothing is sent to this address. go-redis would look a name up, which crashes a bubble.
		Addr:   "127.0.0.1:0",
		Dialer: l.dial,
		// Gorge lets go-redis retry nothing but a handshake, and it would sleep for a random time while holding a mutex.
		MaxRetries: -1,
		// The default depends on the number of processors.
		PoolSize:                 20,
		ReadBufferSize:           bufferSize,
		WriteBufferSize:          bufferSize,
		PipelineReadBufferSize:   bufferSize,
		PipelineWriteBufferSize:  bufferSize,
		DisableIdentity:          true,
		MaintNotificationsConfig: &maintnotifications.Config{Mode: maintnotifications.ModeDisabled},
	}
}

// dial gives a cut link a connection that is broken already. After a refusal go-redis
// would keep dialling on a goroutine of its own, which outlives the client by up to a second.
func (l *Link) dial(context.Context, string, string) (net.Conn, error) {
	s := l.server
	s.mu.Lock()
	defer s.mu.Unlock()
	c := newConn(l)
	if l.reachable() {
		s.conns = append(s.conns, c)
	} else {
		c.hangUp(errReset)
	}
	return c, nil
}
