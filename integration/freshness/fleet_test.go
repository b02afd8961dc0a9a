package freshness

import (
	"sync"

	"github.com/redis/go-redis/v9"

	"github.com/gorgecache/gorge/integration/redistest"
	"github.com/gorgecache/gorge/integration/workload"
)

// A member is a node, with its role and its way to Redis.
type member struct {
	*workload.Node
	role   *role
	link   *redistest.Link
	client redis.UniversalClient
}

// A fleet holds the members of a run until they have closed. It is safe for concurrent use.
type fleet struct {
	mu      sync.Mutex
	members []*member // by the node's ID, and nil once it has closed
	// These sum the counts of the nodes that have closed.
	losses, repaired uint64
}

func (f *fleet) nextID() int {
	f.mu.Lock()
	defer f.mu.Unlock()
	return len(f.members)
}

func (f *fleet) add(m *member) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.members = append(f.members, m)
}

// member returns nil for a node that has closed.
func (f *fleet) member(id int) *member {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.members[id]
}

// remove forgets a member that has closed, but for its counts.
func (f *fleet) remove(m *member) {
	f.mu.Lock()
	defer f.mu.Unlock()
	losses, repaired := m.Repairs()
	f.losses += losses
	f.repaired += repaired
	f.members[m.ID] = nil
}

// repairs sums the nodes' own counts, over all that the run has had.
func (f *fleet) repairs() (losses, repaired uint64) {
	f.mu.Lock()
	defer f.mu.Unlock()
	losses, repaired = f.losses, f.repaired
	for _, m := range f.members {
		if m != nil {
			nodeLosses, nodeRepaired := m.Repairs()
			losses += nodeLosses
			repaired += nodeRepaired
		}
	}
	return losses, repaired
}
