package gorge

import (
	"context"
	"errors"
	"iter"
	"sync"
	"sync/atomic"

	"github.com/redis/go-redis/v9"

	"github.com/gorgecache/gorge/internal/coord"
	"github.com/gorgecache/gorge/internal/errs"
	"github.com/gorgecache/gorge/internal/l1"
	"github.com/gorgecache/gorge/internal/logging"
	"github.com/gorgecache/gorge/internal/prefixes"
	"github.com/gorgecache/gorge/internal/read"
	"github.com/gorgecache/gorge/internal/stats"
	"github.com/gorgecache/gorge/internal/tasks"
	"github.com/gorgecache/gorge/internal/waiters"
	"github.com/gorgecache/gorge/internal/write"
	"github.com/gorgecache/gorge/invalidation"
)

// A Node is one replica's share of the cache: its L1, subscription, breakers and counters.
// It is safe for concurrent use.
type Node struct {
	closed atomic.Bool
	memory *l1.Cache
	opts   nodeSettings
	// defaults are the settings that views start from.
	defaults viewSettings
	counters *stats.Counters

	reader      *read.Node
	writer      *write.Writer
	coordinator *coord.Coordinator
	shared      sharedTier
	handle

	leaseWaiters, lockWaiters *waiters.List
	issued                    issuedKeys
	bypassedAddWarning        logging.Once
	prefixes                  prefixes.List

	negativeTTLWarning logging.Once

	// life ends with Close, which then waits for tasks.
	life      context.Context
	end       context.CancelFunc
	tasks     tasks.Group
	closeOnce sync.Once
}

// NewNode starts a node. The client is a *redis.Client, for one server or
// Sentinel, or a *redis.ClusterClient; it stays the caller's to close, and any
// hooks should be added to it first. A nil client gives a node with L1 alone.
//
// NewNode waits up to the Redis timeout for its subscription, and succeeds either way.
func NewNode(client redis.UniversalClient, opts ...Option) (*Node, error) {
	s, err := newSettings(client, opts)
	if err != nil {
		return nil, err
	}
	if s.view.KeyPrefix != "" {
		return nil, errors.New("gorge: WithKeyPrefix belongs to one view; give it to New or For, or use WithNamespace for the whole node")
	}
	if s.view.Name != "" || s.view.MemoryOnly {
		return nil, errors.New("gorge: WithName and WithMemoryOnly belong to one view; give them to New or For")
	}
	return newNode(client, s, newCounters(s.node.metrics))
}

// Sync returns nil once every write that was acknowledged before the call, on
// any node, applies on this one. It costs a round trip, which concurrent callers
// share, and returns [ErrUnavailable] if that is not back within the Redis timeout.
func (n *Node) Sync(ctx context.Context) error {
	if n.closed.Load() {
		return ErrClosed
	}
	return errs.Unavailable(n.shared.sync(ctx), n.closed.Load())
}

// Watch yields every change that applies on this node after the call, its own
// writes included. Use it for state that the program derives from the cache: by
// the time a change arrives, no read on this node returns what it removed.
// Keys and prefixes are whole ones (see [Cache.Key]). A change may arrive more
// than once. Expiry and eviction are not changes.
//
// [invalidation.KindAll] means that anything may have changed: after a Clear,
// when the node may have missed messages, or when the reader has fallen behind
// by more than 4,096 changes or 4 MiB of names. A slow reader never delays the node.
// A node that has heard nothing from its peers for [WithMaxStaleness] yields it too,
// and again every half of that time until it hears them.
//
// The sequence can be ranged over once. It ends with ctx, with [Node.Close], or when the loop is left.
func (n *Node) Watch(ctx context.Context) iter.Seq[invalidation.Change] {
	return n.writer.Watch(ctx)
}

// Close closes the node and all its views. It cancels the loaders' contexts,
// and calls in flight return [ErrClosed]. A read that is waiting for Redis may first wait out its timeout.
// It first waits for the values that [WithBackgroundStore] has yet to store. It is safe to call twice.
//
// Close tries once more to replay the writes that Redis has not confirmed, and to free the locks
// whose Unlock failed. If it cannot, the error, an [ErrUnavailable], says how many are lost or may stay held.
//
// If Redis loses the node's acknowledged writes later, a node that has heard them repairs them.
// Close logs a warning if the node has written, and cannot reach Redis to hand over.
func (n *Node) Close() (err error) {
	n.closeOnce.Do(func() {
		const roundTripsOfAStore = 3
		n.reader.AwaitStores(roundTripsOfAStore * n.opts.redisTimeout)
		n.end() // before closed is set, so that a loader which is given ErrClosed finds its own load ended
		n.closed.Store(true)
		//guard:close-waits-for-writes zero arg 1 -> TestCloseWaitsForAWriteAndReplaysIt
		n.tasks.Close(n.opts.redisTimeout)
		err = n.shared.close()
		n.memory.Close()
	})
	return err
}
