package redistest

import (
	"context"
	"crypto/tls"
	"fmt"
	"net"
	"slices"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"
)

// A Link is the network between some clients and all servers of a deployment.
// Its faults add up, and apply to present and future connections until [Link.Heal].
type Link struct {
	d *Deployment

	mu       sync.Mutex
	wires    map[*wire]struct{}
	faults   []fault
	changed  chan struct{} // closed and replaced when faults change
	traps    []*Trap
	counters []*Counter
	closed   bool
}

// A Scope narrows a fault to some connections. With several, all must hold; with none, the fault covers the link.
type Scope func(*wire) bool

// Subscription is the scope of connections that have sent a SUBSCRIBE of any kind, other than to a sentinel.
var Subscription Scope = func(w *wire) bool { return w.subscribed.Load() && !w.target.sentinel }

// To is the scope of connections to one server.
func To(s *Server) Scope { return func(w *wire) bool { return w.target == s } }

type fault struct {
	scopes      []Scope
	cut, silent bool
	delay       time.Duration
	reject      Match
	reply       string
}

func (f fault) covers(w *wire) bool {
	return !slices.ContainsFunc(f.scopes, func(in Scope) bool { return !in(w) })
}

// Link returns a new, healthy link, which ends with the test.
func (d *Deployment) Link(t testing.TB) *Link {
	l := &Link{d: d, wires: map[*wire]struct{}{}, changed: make(chan struct{})}
	t.Cleanup(l.Close)
	return l
}

// Close cuts the link for good: [Link.Heal] does not bring it back.
func (l *Link) Close() {
	l.mu.Lock()
	l.closed = true
	l.mu.Unlock()
	l.Cut()
}

// Client is [Deployment.Client] for a client whose connections all use the link.
func (l *Link) Client(t testing.TB, tweaks ...Tweak) redis.UniversalClient {
	t.Helper()
	return l.d.Client(t, append(slices.Clip(tweaks), func(o *redis.UniversalOptions) {
		config := o.TLSConfig
		o.Dialer = func(ctx context.Context, _, addr string) (net.Conn, error) { return l.dial(ctx, addr, config) }
	})...)
}

// Cut closes connections, with whatever they were holding, and refuses new ones.
func (l *Link) Cut(scopes ...Scope) {
	f := fault{scopes: scopes, cut: true}
	l.add(f)
	for _, w := range l.covered(f) {
		w.close()
	}
}

// Silence keeps connections open and holds back all traffic, in both directions.
// On Heal it arrives, in order, even if its sender has given up and hung up.
func (l *Link) Silence(scopes ...Scope) { l.add(fault{scopes: scopes, silent: true}) }

// Strand makes the connections that are open now lose all traffic for good, without closing. New ones work.
func (l *Link) Strand(scopes ...Scope) {
	for _, w := range l.covered(fault{scopes: scopes}) {
		w.stranded.Store(true)
	}
}

// Delay makes replies and messages arrive late by d.
func (l *Link) Delay(d time.Duration, scopes ...Scope) { l.add(fault{scopes: scopes, delay: d}) }

// Reject answers matching commands with an error, such as "READONLY no writes", and does not run them.
func (l *Link) Reject(match Match, reply string) { l.add(fault{reject: match, reply: reply}) }

// Heal ends every Cut, Silence, Delay and Reject. Traps stay as they are.
func (l *Link) Heal() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.setFaults(nil)
}

func (l *Link) add(f fault) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.setFaults(append(l.faults, f))
}

func (l *Link) setFaults(faults []fault) {
	l.faults = faults
	close(l.changed)
	l.changed = make(chan struct{})
}

func (l *Link) covered(f fault) (wires []*wire) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for w := range l.wires {
		if f.covers(w) {
			wires = append(wires, w)
		}
	}
	return wires
}

// condition sums the faults that cover w, and returns a channel that is closed when they may have changed.
func (l *Link) condition(w *wire) (sum fault, changed <-chan struct{}) {
	l.mu.Lock()
	defer l.mu.Unlock()
	sum.cut = l.closed
	for _, f := range l.faults {
		if f.covers(w) {
			sum.cut, sum.silent, sum.delay = sum.cut || f.cut, sum.silent || f.silent, sum.delay+f.delay
		}
	}
	return sum, l.changed
}

// dial does the client's TLS for it, so that the link can read commands. It goes past the
// server's relay, whose job a wire does itself at less cost.
func (l *Link) dial(ctx context.Context, addr string, config *tls.Config) (net.Conn, error) {
	w := &wire{link: l, target: l.d.serverAt(addr), done: make(chan struct{})}
	if w.target == nil {
		return nil, fmt.Errorf("redistest: %s is no server of this deployment", addr)
	}
	w.dialled = w.target
	if promoted := l.d.primary.Load(); promoted != nil && w.target.index == 0 {
		w.target = promoted
	}
	if now, _ := l.condition(w); now.cut {
		return nil, &net.OpError{Op: "dial", Net: "tcp", Err: syscall.ECONNREFUSED}
	}
	dial := (&net.Dialer{}).DialContext
	if config != nil {
		dial = (&tls.Dialer{Config: config}).DialContext
	}
	conn, err := dial(ctx, "tcp", address(w.target.client.listen))
	if err != nil {
		return nil, err
	}
	return w.open(conn)
}
