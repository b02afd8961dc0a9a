package gorgesql

import (
	"fmt"
	"log/slog"
	"sync"

	"github.com/gorgecache/gorge"
)

// A doubt keeps InTx's changes in force on this node when Redis has missed more of them than the
// node's replay queue has room for. The node then believes nothing that it reads from Redis, until a
// flush has emptied the table. An overflow of the queue would clear the namespace for everyone instead.
type doubt struct {
	distrust func() (release func())
	log      *slog.Logger

	mu sync.Mutex
	// release is nil while the node believes Redis.
	release func()
	// drops counts the transactions whose changes were not queued.
	drops  uint64
	closed bool
}

func (d *doubt) raise() {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.drops++
	if d.release == nil && !d.closed {
		d.release = d.distrust()
		d.log.Warn("gorge: too many committed changes are waiting for Redis; this node ignores its entries until the outbox has been applied")
	}
}

func (d *doubt) raised() bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.release != nil
}

// mark is called before a flush, and its result is given to settle if that succeeds.
func (d *doubt) mark() uint64 {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.drops
}

// settle ends the doubt, unless a transaction that the flush may have missed has renewed it.
func (d *doubt) settle(mark uint64) {
	d.mu.Lock()
	defer d.mu.Unlock()
	//guard:outbox-doubt-renewed drop operand 2 -> TestFlushDoesNotVouchForALaterCommit/sqlite
	if d.release != nil && d.drops == mark {
		d.release()
		d.release = nil
		d.log.Info("gorge: the outbox has been applied, and this node uses the entries in Redis again")
	}
}

func (d *doubt) close() error {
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
