package script

import (
	"testing/synctest"

	"github.com/gorgecache/gorge/internal/memredis"
)

// A Hold keeps one packet from arriving, and with it those behind it on its connection.
type Hold struct {
	node       *Node
	step       Step
	caught     *memredis.Packet
	isOptional bool
}

// Hold catches the node's next packet of a step.
func (n *Node) Hold(step Step) *Hold {
	h := n.MayHold(step)
	h.isOptional = false
	n.script.holds = append(n.script.holds, h)
	return h
}

// MayHold is Hold for a packet that only one of several nodes will send. Release does nothing if it has not come.
func (n *Node) MayHold(step Step) *Hold {
	h := &Hold{node: n, step: step, isOptional: true}
	n.mu.Lock()
	defer n.mu.Unlock()
	n.holds = append(n.holds, h)
	return h
}

func (h *Hold) mustHaveCaught() *memredis.Packet {
	t := h.node.script.t
	t.Helper()
	h.node.mu.Lock()
	defer h.node.mu.Unlock()
	if h.caught == nil && !h.isOptional {
		t.Fatalf("%s was to be held, and has not come", h.step.name)
	}
	return h.caught
}

// Release lets the packet arrive, even if its sender has given up on it.
func (h *Hold) Release() {
	h.node.script.t.Helper()
	if p := h.mustHaveCaught(); p != nil {
		p.Deliver()
	}
	synctest.Wait()
}

// Lose breaks the packet's connection.
func (h *Hold) Lose() {
	h.node.script.t.Helper()
	h.mustHaveCaught().Lose()
	synctest.Wait()
}

// IsHolding expects that the packet has come.
func (h *Hold) IsHolding() {
	h.node.script.t.Helper()
	h.mustHaveCaught()
}

// catch is called with the node locked.
func (n *Node) catch(p *memredis.Packet) bool {
	for _, h := range n.holds {
		if h.caught == nil && h.step.covers(p) {
			h.caught = p
			return true
		}
	}
	return false
}
