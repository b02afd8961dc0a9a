package script

import (
	"slices"
	"strconv"
	"strings"
	"testing/synctest"

	"github.com/gorgecache/gorge/internal/memredis"
)

// A Step picks out a packet on a node's link.
type Step struct {
	name    string
	kind    memredis.Kind
	matches func(memredis.Command) bool
}

// Store is the request that carries a value to Redis, from a load, a Set or an Add.
func Store(value string) Step {
	carries := func(arg string) bool { return strings.Contains(arg, strconv.Quote(value)) }
	return Step{"the store of " + value, memredis.Request, func(c memredis.Command) bool { return slices.ContainsFunc(c, carries) }}
}

// Lookup is the request that reads a key's entry.
func Lookup(key string) Step {
	return Step{"the lookup of " + key, memredis.Request, func(c memredis.Command) bool { return !c.IsScript() && namesEntry(c, key) }}
}

// Change is any script that runs on a key's entry: a deletion, a Set's ticket, a lease or a store.
func Change(key string) Step {
	return Step{"a change of " + key, memredis.Request, func(c memredis.Command) bool { return c.IsScript() && namesEntry(c, key) }}
}

func namesEntry(c memredis.Command, key string) bool {
	return slices.ContainsFunc(c.Keys(), func(name string) bool { return strings.HasSuffix(name, Entry(key)) })
}

// Scan is a request for a page of keys.
func Scan() Step {
	return Step{"a scan", memredis.Request, func(c memredis.Command) bool { return c.Name() == "scan" }}
}

// Check is a request that asks whether Redis has gone back in time.
func Check() Step {
	const arguments = 10 // the mark behind a write has fewer
	isCheck := func(c memredis.Command) bool {
		return len(c) == arguments && c.IsScript() && strings.Contains(c[3], Markers)
	}
	return Step{"a check", memredis.Request, isCheck}
}

// Message is any message for the node. Holding one holds all that follow, the echoes of its beats too.
func Message() Step {
	return Step{"a message", memredis.Message, func(memredis.Command) bool { return true }}
}

// ReplyTo is the reply to a request that has run.
func ReplyTo(request Step) Step {
	return Step{"the reply to " + request.name, memredis.Reply, request.matches}
}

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

func (n *Node) route(p *memredis.Packet) {
	if !n.catch(p) {
		p.Deliver()
	}
}

func (n *Node) catch(p *memredis.Packet) bool {
	if p.IsAboutMissingScript() {
		return false // the request is sent again with its script, and it is that one which runs
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, h := range n.holds {
		if h.caught == nil && h.step.kind == p.Kind && h.step.matches(p.Command) {
			h.caught = p
			return true
		}
	}
	return false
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
