package script

import (
	"slices"
	"sync"
	"testing/synctest"
	"time"

	"github.com/gorgecache/gorge/internal/memredis"
)

// A fault deals with every packet of a step, in place of its delivery.
type fault struct {
	step Step
	// strike is called without the node's lock.
	strike func(*memredis.Packet)
}

func (n *Node) inflict(step Step, strike func(*memredis.Packet)) (heal func()) {
	f := &fault{step, strike}
	n.mu.Lock()
	defer n.mu.Unlock()
	n.faults = append(n.faults, f)
	return func() {
		n.mu.Lock()
		defer n.mu.Unlock()
		n.faults = slices.DeleteFunc(n.faults, func(other *fault) bool { return other == f })
	}
}

// Reject has Redis answer the step's requests with an error, such as "LOADING not yet", and not run them.
func (n *Node) Reject(request Step, reply string) (heal func()) {
	return n.inflict(request, func(p *memredis.Packet) { p.Refuse(reply) })
}

// Delay makes each of the step's packets late by d.
func (n *Node) Delay(step Step, d time.Duration) (heal func()) {
	return n.inflict(step, func(p *memredis.Packet) { time.AfterFunc(d, p.Deliver) })
}

// Silence holds all of the step's packets, on new connections too. They arrive at heal.
func (n *Node) Silence(step Step) (heal func()) {
	var mu sync.Mutex
	var held []*memredis.Packet
	end := n.inflict(step, func(p *memredis.Packet) {
		mu.Lock()
		defer mu.Unlock()
		held = append(held, p)
	})
	return func() {
		end()
		mu.Lock()
		packets := held
		mu.Unlock()
		for _, p := range packets {
			p.Deliver()
		}
		synctest.Wait()
	}
}

// Cut keeps the node from Redis until heal is called.
func (n *Node) Cut() (heal func()) {
	defer synctest.Wait()
	return n.link.Cut()
}

// Count returns a function that says how many packets of the step have been sent since.
// A script that Redis lacks counts once, though it is sent twice.
func (n *Node) Count(step Step) (sent func() int) {
	c := &counter{step: step}
	n.mu.Lock()
	defer n.mu.Unlock()
	n.counters = append(n.counters, c)
	return func() int {
		n.mu.Lock()
		defer n.mu.Unlock()
		return c.packets
	}
}

type counter struct {
	step    Step
	packets int
}

func (n *Node) route(p *memredis.Packet) { n.fateOf(p)(p) }

// fateOf lets a hold come before a fault, and an earlier fault before a later one.
func (n *Node) fateOf(p *memredis.Packet) func(*memredis.Packet) {
	// Such a request is sent again with its script, and it is that one which runs.
	isRepeated := p.IsAboutMissingScript()
	n.mu.Lock()
	defer n.mu.Unlock()
	if !isRepeated {
		for _, c := range n.counters {
			if c.step.covers(p) {
				c.packets++
			}
		}
		if n.catch(p) {
			return func(*memredis.Packet) {}
		}
	}
	for _, f := range n.faults {
		if f.step.covers(p) {
			return f.strike
		}
	}
	return (*memredis.Packet).Deliver
}
