package memredis

import (
	"errors"
	"fmt"
	"net"
	"os"
	"slices"
	"syscall"
	"testing"
	"time"

	"github.com/gorgecache/gorge/internal/bubble"
)

// A rig is one connection whose packets all wait for the test.
type rig struct {
	*testing.T
	server  *Server
	conn    net.Conn
	packets []*Packet
}

func withRig(t *testing.T, test func(*rig)) {
	bubble.Test(t, func(t *testing.T) {
		r := &rig{T: t, server: NewServer(t)}
		r.conn, _ = r.server.Link(func(p *Packet) { r.packets = append(r.packets, p) }).dial(t.Context(), "", "")
		test(r)
	})
}

// set sends a SET that lasts for a second, a byte at a time, and returns its packet.
func (r *rig) set(key string) *Packet {
	for _, b := range fmt.Appendf(nil, "*5\r\n$3\r\nset\r\n$%d\r\n%s\r\n$1\r\nv\r\n$2\r\npx\r\n$4\r\n1000\r\n", len(key), key) {
		if _, err := r.conn.Write([]byte{b}); err != nil {
			r.Fatal(err)
		}
	}
	return r.last()
}

func (r *rig) last() *Packet { return r.packets[len(r.packets)-1] }

func (r *rig) wantKeys(want ...string) {
	r.Helper()
	if got := r.server.Keys(); !slices.Equal(got, want) {
		r.Fatalf("the server has %q, want %q", got, want)
	}
}

func (r *rig) wantRead(want string, wantErr error) {
	r.Helper()
	_ = r.conn.SetReadDeadline(time.Now().Add(time.Millisecond))
	buffer := make([]byte, 100)
	if n, err := r.conn.Read(buffer); string(buffer[:n]) != want || !errors.Is(err, wantErr) {
		r.Fatalf("read %q and %v, want %q and %v", buffer[:n], err, want, wantErr)
	}
}

func TestAPacketHoldsUpThoseBehindIt(t *testing.T) {
	withRig(t, func(r *rig) {
		first, second := r.set("a"), r.set("b")
		second.Deliver()
		r.wantKeys()
		first.Deliver()
		r.wantKeys("a", "b")

		replies := r.packets[2:]
		replies[1].Deliver()
		r.wantRead("", os.ErrDeadlineExceeded)
		replies[0].Deliver()
		r.wantRead("+OK\r\n+OK\r\n", nil)
	})
}

func TestALostPacketTakesItsConnectionWithIt(t *testing.T) {
	withRig(t, func(r *rig) {
		first, second := r.set("a"), r.set("b")
		second.Lose()
		first.Deliver()
		r.wantKeys()
		r.wantRead("", os.ErrDeadlineExceeded)
		r.last().Deliver() // the reset
		r.wantRead("", syscall.ECONNRESET)
	})
}

func TestARequestOutlivesItsClient(t *testing.T) {
	withRig(t, func(r *rig) {
		request := r.set("a")
		request.HangUp()
		r.wantRead("", syscall.ECONNRESET)
		request.Deliver()
		r.wantKeys("a")
	})
}

func TestARestartKeepsTheSnapshotAndItsDeadlines(t *testing.T) {
	withRig(t, func(r *rig) {
		r.set("a").Deliver()
		snapshot := r.server.Snapshot()
		r.set("b").Deliver()
		onItsWay := r.set("c")
		time.Sleep(999 * time.Millisecond)
		r.server.Restart(snapshot)
		onItsWay.Deliver()
		r.wantKeys("a")
		time.Sleep(time.Millisecond)
		r.wantKeys()
	})
}
