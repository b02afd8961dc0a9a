// Package memredis is a Redis for tests that needs no process and no port: miniredis, behind links that a test controls.
//
// It has no goroutine and no timer. A command runs on the goroutine that delivers it, and keys expire
// by time.Now. So it works inside a testing/synctest bubble and outside one.
//
// It serves what Gorge sends to a single server: one database, string values, and scripts that declare their keys.
package memredis

import (
	"fmt"
	"maps"
	"strconv"
	"sync"
	"testing"

	"github.com/alicebob/miniredis/v2"
	"github.com/alicebob/miniredis/v2/server"
)

// A Server is one Redis master. It is safe for concurrent use.
type Server struct {
	// OnChange, if set before the first command, hears of each value that a command changes.
	// It runs with the Server locked, and must not call it.
	OnChange func(Change)
	// PageSize, if set before the first command, bounds the keys that one SCAN looks at.
	PageSize int

	// mu guards the Server, and its links and connections too.
	mu      sync.Mutex
	redis   *miniredis.Miniredis
	data    map[string]item
	conns   []*conn
	outages int
	// unrouted holds the packets that were made since mu was taken.
	unrouted []*Packet
}

// A Change is what one command did to one key. The value of a missing key is "".
type Change struct {
	By            *Link
	Key           string
	Before, After string
}

// NewServer returns an empty Server, which ends with the test.
func NewServer(t testing.TB) *Server {
	t.Helper()
	s := &Server{redis: miniredis.NewMiniRedis(), data: make(map[string]item)}
	// Dialling is the only way to start miniredis without a port.
	unused, err := s.redis.Dial()
	if err != nil {
		t.Fatalf("gorge: cannot start miniredis: %v", err)
	}
	_ = unused.Close() // closing a pipe cannot fail
	t.Cleanup(s.redis.Close)
	s.redis.Server().SetPreHook(s.interceptPublish)
	return s
}

// unlock releases mu, and then sends the new packets on their way.
func (s *Server) unlock() {
	packets := s.unrouted
	s.unrouted = nil
	s.mu.Unlock()
	for _, p := range packets {
		p.conn.link.route(p)
	}
}

// run carries out a request, and queues its reply.
func (s *Server) run(request *Packet) {
	c, command := request.conn, request.Command
	switch name := command.Name(); {
	case request.refusal != "":
		c.peer.WriteError(request.refusal)
	case name == "subscribe":
		c.subscribe(command[1:])
	case name == "scan":
		s.scan(c.peer, command[1:])
	case name == "wait":
		replicas, _ := strconv.Atoi(command[1])
		c.peer.WriteInt(replicas) // as many as were asked for
	default:
		s.runInMiniredis(c, command)
	}
	c.send(Reply, command)
}

// Outage keeps every link from the server until end is called. The data stays.
func (s *Server) Outage() (end func()) {
	return s.cut(&s.outages, func(*conn) bool { return true })
}

// cut breaks the connections that it covers, and adds one to count until end is called.
func (s *Server) cut(count *int, covers func(*conn) bool) (end func()) {
	s.mu.Lock()
	defer s.unlock()
	*count++
	s.breakConns(covers)
	return sync.OnceFunc(func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		*count--
	})
}

// A Snapshot is a copy of a server's data. The zero value has no keys.
type Snapshot struct{ data map[string]item }

// Snapshot copies the data, as a dump on disk or a replica does.
func (s *Server) Snapshot() Snapshot {
	s.mu.Lock()
	defer s.mu.Unlock()
	return Snapshot{maps.Clone(s.data)}
}

// Restart replaces the server by one that has the snapshot's data, no connections and no scripts.
func (s *Server) Restart(from Snapshot) {
	s.mu.Lock()
	defer s.unlock()
	s.breakConns(func(*conn) bool { return true })
	s.ask("script", "flush")
	s.load(from)
}

// Restore puts the data back to the snapshot's. Connections and scripts stay.
func (s *Server) Restore(from Snapshot) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.load(from)
}

func (s *Server) load(from Snapshot) {
	s.redis.FlushAll()
	clear(s.data)
	for key, it := range from.data {
		s.data[key] = it
		if err := s.redis.Set(key, it.value); err != nil {
			panic(fmt.Errorf("an empty miniredis refuses a string: %w", err))
		}
	}
}

// FlushScripts makes the server forget its scripts.
func (s *Server) FlushScripts() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.ask("script", "flush")
}

// ask runs a command that names no key, on a connection of its own, and returns the reply as it would be sent.
func (s *Server) ask(command ...string) string {
	peer, written := newPeer()
	s.redis.Server().Dispatch(peer, command)
	peer.Flush()
	return written.String()
}

// interceptPublish is asked about every command, also those of scripts, and takes over PUBLISH.
// miniredis would hand the message to another goroutine, which leaves its timing to the scheduler.
func (s *Server) interceptPublish(peer *server.Peer, name string, args ...string) (done bool) {
	if name != "PUBLISH" || len(args) != 2 {
		return false
	}
	listeners := 0
	for _, c := range s.conns {
		if c.offer(args[0], args[1]) {
			listeners++
		}
	}
	peer.WriteInt(listeners)
	return true
}
