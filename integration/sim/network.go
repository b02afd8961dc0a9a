package sim

import (
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/gorgecache/gorge/internal/memredis"
)

// A network gives each packet its delay, and lets faults get at it. It is safe for concurrent use.
type network struct {
	chance *chance
	// latency is the longest time that a packet takes when all is well.
	latency time.Duration
	// onSend hears of every packet, and of a number that stands for it.
	onSend func(node int, p *memredis.Packet, id uint64)

	mu    sync.Mutex
	traps []*trap
	slows []*slowdown
	// busyUntil is when the last packet that is late will have arrived.
	busyUntil time.Time
}

// A trap takes one packet out of the network.
type trap struct {
	node   int
	wanted func(*memredis.Packet) bool
	skip   int // so many packets pass first
	catch  chan *memredis.Packet
}

// A slowdown makes a node's packets of some kinds late.
type slowdown struct {
	node   int
	kinds  []memredis.Kind
	delay  func() time.Duration
	struck bool
}

func (n *network) routerFor(node int) memredis.Router {
	return func(p *memredis.Packet) {
		id := n.chance.about(fmt.Sprint(node, p.Kind, subjectOf(p.Command)))
		n.onSend(node, p, id)
		if late, trapped := n.faultsFor(node, p); !trapped {
			time.AfterFunc(late+n.usualDelay(id), p.Deliver)
		}
	}
}

// subjectOf tells commands apart, and leaves out their tokens and values, which depend on the order within an instant.
func subjectOf(c memredis.Command) string {
	subject := c.Name()
	if subject == "evalsha" || subject == "publish" {
		subject += c[1]
	}
	for _, key := range c.Keys() {
		name, _, _ := strings.Cut(key, "\x00") // the rest of a second key holds a token
		subject += " " + name
	}
	return subject
}

func (n *network) usualDelay(id uint64) time.Duration {
	share := fraction(id)
	return n.latency/10 + time.Duration(0.9*share*share*float64(n.latency))
}

func (n *network) faultsFor(node int, p *memredis.Packet) (late time.Duration, trapped bool) {
	n.mu.Lock()
	defer n.mu.Unlock()
	for i, t := range n.traps {
		if t.node != node || !t.wanted(p) {
			continue
		}
		if t.skip--; t.skip < 0 {
			n.traps = slices.Delete(n.traps, i, i+1)
			t.catch <- p
			return 0, true
		}
	}
	for _, s := range n.slows {
		if s.node == node && slices.Contains(s.kinds, p.Kind) {
			late = max(late, s.delay())
			s.struck = true
		}
	}
	if arrives := time.Now().Add(late); arrives.After(n.busyUntil) {
		n.busyUntil = arrives
	}
	return late, false
}

// catch lets skip wanted packets of a node's pass, and returns the next for its caller to deliver or lose, or nil if none comes in time.
func (n *network) catch(node int, wanted func(*memredis.Packet) bool, skip int, patience time.Duration) *memredis.Packet {
	t := &trap{node: node, wanted: wanted, skip: skip, catch: make(chan *memredis.Packet, 1)}
	n.mu.Lock()
	n.traps = append(n.traps, t)
	n.mu.Unlock()
	select {
	case p := <-t.catch:
		return p
	case <-time.After(patience):
	}

	n.mu.Lock()
	defer n.mu.Unlock()
	if i := slices.Index(n.traps, t); i >= 0 {
		n.traps = slices.Delete(n.traps, i, i+1)
		return nil
	}
	return <-t.catch
}

// slow adds delay to a node's packets of some kinds, for a while. It reports whether any came.
func (n *network) slow(node int, kinds []memredis.Kind, lasts time.Duration, delay func() time.Duration) bool {
	s := &slowdown{node: node, kinds: kinds, delay: delay}
	n.mu.Lock()
	n.slows = append(n.slows, s)
	n.mu.Unlock()
	time.Sleep(lasts)

	n.mu.Lock()
	defer n.mu.Unlock()
	n.slows = slices.DeleteFunc(n.slows, func(other *slowdown) bool { return other == s })
	return s.struck
}

// drain returns once all that has been sent so far has arrived, unless it is lost.
func (n *network) drain() {
	n.mu.Lock()
	late := max(time.Until(n.busyUntil), 0)
	n.mu.Unlock()
	time.Sleep(late + n.latency)
}
