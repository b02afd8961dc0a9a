package redistest

import (
	"context"
	"io"
	"net"
	"testing"
)

// Listen returns a loopback address that leads to a server through the link, for a client in
// another process. That client must not use TLS: the link does it. The address ends with the test.
func (l *Link) Listen(t testing.TB, s *Server) (addr string) {
	t.Helper()
	listener, err := net.Listen("tcp", net.JoinHostPort(loopback, "0"))
	if err != nil {
		t.Fatalf("redistest: %v", err)
	}
	t.Cleanup(func() { _ = listener.Close() })
	go func() {
		for {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			go l.carry(client, s)
		}
	}()
	return listener.Addr().String()
}

// carry joins a client to a new connection of the link, until either of them ends.
func (l *Link) carry(client net.Conn, s *Server) {
	server, err := l.dial(context.Background(), s.Addr(), l.d.tlsConfig.Clone())
	if err != nil {
		_ = client.Close()
		return
	}
	go copyAndClose(server, client)
	copyAndClose(client, server)
}

func copyAndClose(to, from net.Conn) {
	_, _ = io.Copy(to, from)
	_ = to.Close() // which ends the opposite copy
}
