package freshness

import (
	"fmt"
	"slices"
	"sync"

	"github.com/gorgecache/gorge/integration/workload"
)

// The faults in this file start and end nodes, but never the auditor. Each round ends with one node in each role.

// An exit is a way for a node to go.
type exit string

const (
	closes   exit = "closes"   // it can still reach Redis, as in a deploy
	vanishes exit = "vanishes" // nothing more that it sends arrives, as if its process were killed
)

// addNode starts a second node in some role. The older of the two closes after the recovery.
func (s stage) addNode() (end func()) {
	doubled := s.roleOf(s.anyNodeWithL1())
	s.startBusyNode(doubled)
	s.afterRecovery(func() {
		nodes := s.Nodes()
		older := nodes[slices.IndexFunc(nodes, func(n *workload.Node) bool { return s.roleOf(n) == doubled })]
		awaitClosed := s.endNode(older, closes)
		awaitClosed()
	})
	return nil
}

// replaceNode ends a node, and starts another in its role while it closes.
func (s stage) replaceNode(n *workload.Node, how exit) (awaitClosed func()) {
	vacant := s.roleOf(n)
	awaitClosed = s.endNode(n, how)
	s.startBusyNode(vacant)
	return awaitClosed
}

func (s stage) startBusyNode(as *role) {
	n := s.startNode(s.T, as)
	s.note(fmt.Sprintf("node %d starts", n.ID))
	s.nodes = append(s.nodes, n)
	s.StartTraffic(n)
}

// endNode takes a node out of the run at once, and closes it in the background, under the calls that it is making.
func (s stage) endNode(n *workload.Node, how exit) (awaitClosed func()) {
	s.note(fmt.Sprintf("node %d %s", n.ID, how))
	m := s.fleet.member(n.ID)
	closeNode := s.Leave(n)
	if how == vanishes {
		m.link.Close()
	}
	var closing sync.WaitGroup
	closing.Go(func() {
		closeNode()
		m.link.Close()
		_ = m.client.Close() // it may complain of the connections that the link has cut
		s.fleet.remove(m)
	})
	s.Cleanup(closing.Wait) // for a run that ends in this round
	return closing.Wait
}

func (s stage) roleOf(n *workload.Node) *role { return s.fleet.member(n.ID).role }
