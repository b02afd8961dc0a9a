package gorgesql

import (
	"fmt"
	"sync"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/internal/access"
)

// A distrust is the state in which a node ignores the entries in Redis.
//
// When Redis misses a change of InTx, the node queues it for replay, and ignores the entries that it covers. If the
// queue overflowed, the whole namespace would be cleared for everyone. So the node drops changes that do not fit,
// which the table still has, and ignores all entries until a flush has applied them.
type distrust struct {
	node access.Node

	mu sync.Mutex
	// release is nil while the node trusts Redis.
	release func()
	// drops counts the transactions whose changes were dropped.
	drops  uint64
	closed bool
}

// begin reports false, and does nothing, once the outbox is closed.
func (d *distrust) begin() bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.closed {
		return false
	}
	d.drops++
	if d.release == nil {
		d.release = d.node.Distrust()
		d.node.Logger.Warn("gorge: too many committed changes are waiting for Redis; this node ignores its entries until the outbox has been applied")
	}
	return true
}

func (d *distrust) active() bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.release != nil
}

func (d *distrust) dropCount() uint64 {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.drops
}

// endUnlessDroppedSince is called after a flush, with the dropCount from before it. If the flush read
// the table, and then a transaction committed and its changes were dropped, Redis still lacks those.
func (d *distrust) endUnlessDroppedSince(dropsBefore uint64) {
	d.mu.Lock()
	defer d.mu.Unlock()
	//guard:outbox-distrust-renewed drop operand 2 -> TestFlushDoesNotVouchForALaterCommit
	if d.release != nil && d.drops == dropsBefore {
		d.release()
		d.release = nil
		d.node.Logger.Info("gorge: the outbox has been applied, and this node uses the entries in Redis again")
	}
}

func (d *distrust) close() error {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.closed = true
	if d.release == nil {
		return nil
	}
	d.release()
	d.release = nil
	return fmt.Errorf("%w: this node may serve values that rows of the outbox revoke, until another relay has applied them", gorge.ErrUnavailable)
}
