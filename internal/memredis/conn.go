package memredis

import (
	"bufio"
	"bytes"
	"net"
	"os"
	"slices"
	"syscall"
	"time"

	"github.com/alicebob/miniredis/v2/server"
)

var (
	errReset   = &net.OpError{Op: "read", Net: "memory", Err: syscall.ECONNRESET}
	errTimeout = &net.OpError{Op: "read", Net: "memory", Err: os.ErrDeadlineExceeded}
)

// A conn is both ends of a connection. The client uses it as a net.Conn, whose buffers have no bound.
type conn struct {
	link *Link

	// The server's end. What miniredis writes to peer ends up in written.
	peer     *server.Peer
	written  *bytes.Buffer
	channels []string
	// broken is set before the client hears of it.
	broken bool

	toServer, toClient []*Packet

	// The client's end.
	unsent   []byte // the start of a command
	unread   bytes.Buffer
	deadline time.Time
	err      error // set once the client's end is closed or broken
	// changed wakes a Read.
	changed chan struct{}
}

func newConn(l *Link) *conn {
	c := &conn{link: l, changed: make(chan struct{}, 1)}
	c.peer, c.written = newPeer()
	return c
}

func newPeer() (_ *server.Peer, written *bytes.Buffer) {
	written = new(bytes.Buffer)
	return server.NewPeer(bufio.NewWriter(written)), written
}

// The methods up to Write are called with the Server locked.

func (c *conn) subscribe(channels []string) {
	for _, channel := range channels {
		c.channels = append(c.channels, channel)
		c.peer.WritePushLen(3)
		c.peer.WriteBulk("subscribe")
		c.peer.WriteBulk(channel)
		c.peer.WriteInt(len(c.channels))
	}
}

// offer sends the message if the connection has subscribed to its channel.
func (c *conn) offer(channel, message string) (subscribed bool) {
	if !slices.Contains(c.channels, channel) {
		return false
	}
	c.peer.WritePushLen(3)
	c.peer.WriteBulk("message")
	c.peer.WriteBulk(channel)
	c.peer.WriteBulk(message)
	c.send(Message, Command{"publish", channel, message})
	return true
}

// send makes a packet of what has been written to the peer.
func (c *conn) send(kind Kind, command Command) {
	c.peer.Flush()
	defer c.written.Reset()
	if c.err == nil {
		c.toClient = append(c.toClient, c.newPacket(kind, command, bytes.Clone(c.written.Bytes())))
	}
}

func (c *conn) newPacket(kind Kind, command Command, encoded []byte) *Packet {
	p := &Packet{Kind: kind, Command: command, conn: c, encoded: encoded}
	c.link.server.unrouted = append(c.link.server.unrouted, p)
	return p
}

func (c *conn) receive(encoded []byte) {
	c.unread.Write(encoded)
	c.wake()
}

// hangUp ends the client's side. What has arrived can still be read.
func (c *conn) hangUp(err error) {
	c.err = err
	c.toClient = nil
	c.wake()
}

func (c *conn) wake() {
	select {
	case c.changed <- struct{}{}:
	default:
	}
}

func (c *conn) Write(b []byte) (int, error) {
	s := c.link.server
	s.mu.Lock()
	defer s.unlock()
	if c.err != nil {
		return 0, c.err
	}
	if c.broken {
		return len(b), nil
	}
	c.unsent = append(c.unsent, b...)
	for {
		command, rest, whole := cutCommand(c.unsent)
		if !whole {
			return len(b), nil
		}
		c.unsent = rest
		c.toServer = append(c.toServer, c.newPacket(Request, command, nil))
	}
}

func (c *conn) Read(b []byte) (int, error) {
	for {
		n, deadline, err := c.tryRead(b)
		if n > 0 || err != nil {
			return n, err
		}
		c.awaitChange(deadline)
	}
}

func (c *conn) tryRead(b []byte) (n int, deadline time.Time, err error) {
	s := c.link.server
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case !c.deadline.IsZero() && !time.Now().Before(c.deadline):
		err = errTimeout
	case c.unread.Len() > 0:
		n, err = c.unread.Read(b)
	default:
		err = c.err
	}
	return n, c.deadline, err
}

func (c *conn) awaitChange(deadline time.Time) {
	var timeout <-chan time.Time
	if !deadline.IsZero() {
		timeout = time.After(time.Until(deadline))
	}
	select {
	case <-c.changed:
	case <-timeout:
	}
}

// Close leaves the requests that are on their way to arrive.
func (c *conn) Close() error {
	s := c.link.server
	s.mu.Lock()
	defer s.mu.Unlock()
	c.hangUp(net.ErrClosed)
	c.unread.Reset()
	s.forgetIfDone(c)
	return nil
}

func (c *conn) SetReadDeadline(t time.Time) error {
	s := c.link.server
	s.mu.Lock()
	defer s.mu.Unlock()
	c.deadline = t
	c.wake()
	return nil
}

func (c *conn) SetDeadline(t time.Time) error  { return c.SetReadDeadline(t) }
func (*conn) SetWriteDeadline(time.Time) error { return nil } // a Write never waits
func (*conn) LocalAddr() net.Addr              { return address }
func (*conn) RemoteAddr() net.Addr             { return address }

var address = &net.UnixAddr{Net: "memory", Name: "miniredis"}

// SyscallConn is how go-redis finds out that a pooled connection has broken, before it sends a command on it.
func (c *conn) SyscallConn() (syscall.RawConn, error) {
	s := c.link.server
	s.mu.Lock()
	defer s.mu.Unlock()
	return noSocket{}, c.err
}

// noSocket has no descriptor to show.
type noSocket struct{}

func (noSocket) Control(func(uintptr)) error    { return nil }
func (noSocket) Read(func(uintptr) bool) error  { return nil }
func (noSocket) Write(func(uintptr) bool) error { return nil }
