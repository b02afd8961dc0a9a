package gorge

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/gorgecache/gorge/internal/coord"
	"github.com/gorgecache/gorge/internal/l1"
	"github.com/gorgecache/gorge/internal/l2"
	"github.com/gorgecache/gorge/internal/peers"
	"github.com/gorgecache/gorge/internal/read"
	"github.com/gorgecache/gorge/internal/stats"
	"github.com/gorgecache/gorge/internal/tasks"
	"github.com/gorgecache/gorge/internal/transport"
	"github.com/gorgecache/gorge/internal/ttl"
	"github.com/gorgecache/gorge/internal/waiters"
	"github.com/gorgecache/gorge/internal/write"
)

// A Node is one replica's share of the cache: its L1, subscription, breakers and counters.
// It is safe for concurrent use.
type Node struct {
	closed atomic.Bool
	memory *l1.Cache
	opts   nodeSettings
	// defaults are the settings that views start from.
	defaults viewSettings
	log      *slog.Logger

	// These three are nil on a node without Redis.
	link     *transport.Transport
	store    *l2.Store
	listener *peers.Listener

	reader       *read.Node
	writer       *write.Writer
	coordinator  *coord.Coordinator
	leaseWaiters *waiters.List
	lockWaiters  *waiters.List

	counts      *stats.Counters
	warnedOfTTL atomic.Bool

	// life ends with Close, which then waits for tasks.
	life      context.Context
	end       context.CancelFunc
	tasks     tasks.Group
	closeOnce sync.Once
}

func newNode(client redis.UniversalClient, s *settings, counts *stats.Counters) (*Node, error) {
	n := &Node{
		opts:     s.node,
		defaults: s.view,
		log:      s.node.log(),
		counts:   counts,
	}
	hasRedis := !isNil(client)
	bounds := n.opts.resolveL1(hasRedis)
	var err error
	if n.memory, err = l1.New(bounds); err != nil {
		return nil, fmt.Errorf("gorge: %w", err)
	}
	n.life, n.end = context.WithCancel(context.Background())
	if hasRedis {
		if err := n.connect(client); err != nil {
			n.end()
			n.memory.Close()
			return nil, fmt.Errorf("gorge: %w", err)
		}
	}
	n.leaseWaiters = waiters.New(n.opts.lockSleep, n.hearsPeers)
	n.lockWaiters = waiters.New(n.opts.lockSleep, n.hearsPeers)
	n.writer = n.newWriter()
	n.reader = n.newReader()
	n.coordinator = n.newCoordinator()
	if hasRedis {
		n.subscribe()
	}
	return n, nil
}

func (n *Node) newReader() *read.Node {
	return read.NewNode(read.Config{
		Memory:        n.memory,
		Store:         n.store,
		Sync:          n.Sync,
		Trust:         n.writer.Trust,
		LeaseWaiters:  n.leaseWaiters,
		L1Disabled:    n.opts.l1Disabled,
		ReadDisabled:  n.opts.readDisabled,
		MeasuresHeap:  n.opts.l1MaxBytes > 0,
		MaxKeyBytes:   n.opts.maxKeyBytes,
		LeaseTTL:      n.opts.lockTTL,
		PollInterval:  n.opts.lockSleep,
		LeasePatience: n.opts.leasePatience(),
		Counters:      n.counts,
		Metrics:       n.opts.metrics,
		Observe:       n.readObserver(),
		Logger:        n.log,
		Life:          n.life,
		Tasks:         &n.tasks,
	})
}

// leasePatience is how long the polls that WithLockRetries allows would take.
func (s *nodeSettings) leasePatience() time.Duration {
	polls := time.Duration(s.lockRetries)
	if polls < 0 || polls > ttl.Longest/s.lockSleep {
		return ttl.Longest
	}
	return time.Duration(s.lockRetries) * s.lockSleep
}

func (s *nodeSettings) log() *slog.Logger { return s.logger.With("namespace", s.namespace) }

// resolveL1 fills in the default bound of L1, which depends on whether there is a Redis.
func (s *nodeSettings) resolveL1(hasRedis bool) l1.Config {
	switch {
	case s.l1Disabled:
		s.l1MaxBytes, s.l1MaxItems = 0, 0
	case s.l1MaxBytes > 0 || s.l1MaxItems > 0:
	case hasRedis:
		s.l1MaxBytes = defaultL1Bytes
	default:
		s.l1MaxItems = defaultL1Items
	}
	return l1.Config{MaxBytes: s.l1MaxBytes, MaxItems: s.l1MaxItems}
}

// Close closes the node and all its views. It cancels the loaders' contexts,
// and calls in flight return [ErrClosed]. A read that is waiting for Redis may first wait out its timeout.
// It is safe to call twice.
//
// Close tries once more to replay the writes that Redis has not confirmed, and to free the locks
// whose Unlock failed. If it cannot, the error, an [ErrUnavailable], says how many are lost or may stay held.
//
// If Redis loses the node's acknowledged writes later, a node that has heard them repairs them.
// Close logs a warning if the node has written, and cannot reach Redis to hand over.
func (n *Node) Close() (err error) {
	n.closeOnce.Do(func() {
		n.closed.Store(true)
		n.end()
		//guard:close-waits-for-writes zero arg 1 -> TestCloseWaitsForAWriteAndReplaysIt
		n.tasks.Close(n.opts.redisTimeout)
		if n.store != nil {
			//guard:replay-at-close drop arg 1 -> write.TestCloseReplays
			err = errors.Join(n.writer.Close(), n.coordinator.Close())
			n.link.Close()
		}
		n.memory.Close()
	})
	return err
}
