package memredis

import (
	"bytes"
	"slices"
)

// A Kind is a kind of packet.
type Kind uint8

// A Request goes to the server. The others go to the client.
const (
	Request Kind = iota
	Reply
	Message
	// A Reset tells the client that some of its connections have broken.
	Reset
)

func (k Kind) String() string { return [...]string{"request", "reply", "message", "reset"}[k] }

// A Packet is something on its way along a connection.
type Packet struct {
	Kind Kind
	// Command is the request, or the one that a reply answers. A message has the PUBLISH that sent it.
	Command Command

	conn      *conn
	encoded   []byte  // what the client is to read
	broken    []*conn // those that a reset is about
	refusal   string  // the error that a request gets in place of its run
	delivered bool
}

// IsAboutMissingScript reports whether the packet is a request that names a script which the server lacks, or the refusal of one.
func (p *Packet) IsAboutMissingScript() bool {
	if p.Kind != Request {
		return bytes.HasPrefix(p.encoded, []byte("-NOSCRIPT"))
	}
	s := p.conn.link.server
	s.mu.Lock()
	defer s.mu.Unlock()
	return p.Command.Name() == "evalsha" && s.ask("script", "exists", p.Command[1]) == "*1\r\n:0\r\n"
}

// Deliver lets the packet arrive, once those before it on its connection have.
// It does nothing if the connection has broken.
func (p *Packet) Deliver() {
	c, s := p.conn, p.conn.link.server
	s.mu.Lock()
	defer s.unlock()
	p.delivered = true
	for _, broken := range p.broken {
		broken.hangUp(errReset)
	}
	for len(c.toServer) > 0 && c.toServer[0].delivered {
		request := c.toServer[0]
		c.toServer = c.toServer[1:]
		s.run(request)
	}
	for len(c.toClient) > 0 && c.toClient[0].delivered {
		c.receive(c.toClient[0].encoded)
		c.toClient = c.toClient[1:]
	}
	s.forgetIfDone(c)
}

// Refuse is Deliver for a request that the server is to answer with an error, and not run.
func (p *Packet) Refuse(reply string) {
	s := p.conn.link.server
	s.mu.Lock()
	p.refusal = reply
	s.mu.Unlock()
	p.Deliver()
}

// Lose breaks the packet's connection, with all that is still on its way. TCP loses a packet in no other way.
func (p *Packet) Lose() {
	s := p.conn.link.server
	s.mu.Lock()
	defer s.unlock()
	s.breakConns(func(c *conn) bool { return c == p.conn })
}

// HangUp breaks the packet's connection at the client's end only, as a proxy may. Requests on their way can still be delivered.
func (p *Packet) HangUp() {
	s := p.conn.link.server
	s.mu.Lock()
	defer s.mu.Unlock()
	p.conn.hangUp(errReset)
	s.forgetIfDone(p.conn)
}

// breakConns sends each link one reset, for all its connections that break together.
func (s *Server) breakConns(covers func(*conn) bool) {
	resets := make(map[*Link]*Packet)
	for _, c := range s.conns {
		if !covers(c) {
			continue
		}
		c.broken = true
		c.toServer = nil
		c.toClient = nil
		if resets[c.link] == nil {
			resets[c.link] = c.newPacket(Reset, nil, nil)
		}
		resets[c.link].broken = append(resets[c.link].broken, c)
	}
	s.conns = slices.DeleteFunc(s.conns, covers)
}

// forgetIfDone drops a connection whose client has gone, once the last of its requests has run.
func (s *Server) forgetIfDone(c *conn) {
	if c.err != nil && len(c.toServer) == 0 {
		s.conns = slices.DeleteFunc(s.conns, func(other *conn) bool { return other == c })
	}
}
