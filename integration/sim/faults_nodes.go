package sim

import (
	"slices"

	"github.com/gorgecache/gorge/integration/workload"
)

func (s stage) addNode() bool {
	return s.changeFleet(func(nodes []*workload.Node) bool {
		if len(nodes) == maxNodes {
			return false
		}
		s.note("a node starts")
		s.startNode(anyKind(s.Dice))
		return true
	})
}

func (s stage) closeSomeNode() bool {
	return s.removeNode(func(node int) { s.note("node %d closes", node) })
}

func (s stage) killSomeNode() bool {
	return s.removeNode(func(node int) {
		s.note("node %d vanishes", node)
		s.hostOf(node).dead.Store(true)
	})
}

// removeNode spares the auditor, and replaces the last of the others first, as a deploy does.
func (s stage) removeNode(prepare func(node int)) bool {
	return s.changeFleet(func(nodes []*workload.Node) bool {
		if len(nodes) == 1 {
			s.note("a node starts")
			s.startNode(anyKind(s.Dice))
		}
		n := s.victim
		if !slices.Contains(nodes, n) {
			n = workload.Pick(s.Dice, nodes)
		}
		s.awaitStep()
		prepare(n.ID)
		s.closeNode(n)
		return true
	})
}

// changeFleet gives change the nodes that have an L1, unless another change is under way.
func (s stage) changeFleet(change func([]*workload.Node) bool) bool {
	if !s.changingFleet.TryLock() {
		return false
	}
	defer s.changingFleet.Unlock()
	return change(s.NodesWithL1())
}
