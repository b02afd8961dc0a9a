// Package l2 is the tier that the nodes share: the names of the Redis keys,
// the envelope around a value, and the scripts that guard both with tokens.
package l2

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/gorgecache/gorge/internal/format"
	"github.com/gorgecache/gorge/internal/random"
	"github.com/gorgecache/gorge/internal/tasks"
	"github.com/gorgecache/gorge/internal/transport"
	"github.com/gorgecache/gorge/invalidation"
)

// Messages of these kinds invalidate nothing. The values are part of the message format.
const (
	// Released names keys whose lease has ended.
	Released invalidation.Kind = 5
	// Unlocked names locks that have been freed.
	Unlocked invalidation.Kind = 6
)

// Config describes a Store.
type Config struct {
	Namespace string
	LeaseTTL  time.Duration
	// Timeout is the transport's.
	Timeout time.Duration
	// Durable is set when writes wait for replicas.
	Durable bool
}

// A Store is one node's access to a namespace in Redis.
type Store struct {
	redis *transport.Transport
	names layout
	cfg   Config
	id    format.NodeID
	addr  atomic.Pointer[address]

	// Milliseconds, boxed once: the life of a lease, and of a token that a store is waiting on.
	lease, hold any

	abandoned abandoned
}

// New returns a Store that uses t.
func New(t *transport.Transport, cfg Config) *Store {
	s := &Store{
		redis: t, names: newLayout(cfg.Namespace), cfg: cfg, id: format.NewNodeID(random.ID()),
		lease: millis(cfg.LeaseTTL), hold: millis(max(cfg.LeaseTTL, 4*cfg.Timeout)),
		abandoned: abandoned{added: tasks.NewSignal()},
	}
	id, known := t.Identity()
	if known {
		s.addr.Store(s.names.address(id.DB, id.Sharded, s.id))
	}
	return s
}

// ID is the number by which this node is known.
func (s *Store) ID() format.NodeID { return s.id }

// Clustered reports whether one master may fail while others answer.
func (s *Store) Clustered() bool { return s.redis.Clustered() }

// Refusing reports whether calls about key's entry are being refused, because its master keeps failing.
func (s *Store) Refusing(key string) bool { return s.redis.Refusing(s.names.entries + key) }

// Locate finds out where messages go, if that is not known yet. The methods that return Ops, and Homes, need it first.
func (s *Store) Locate(ctx context.Context, mode transport.Mode) error {
	_, err := s.address(ctx, mode)
	return err
}

func (s *Store) address(ctx context.Context, mode transport.Mode) (*address, error) {
	a := s.addr.Load()
	if a != nil {
		return a, nil
	}
	id, err := s.redis.Identify(ctx, mode)
	if err != nil {
		return nil, err
	}
	a = s.names.address(id.DB, id.Sharded, s.id)
	s.addr.Store(a)
	return a, nil
}

// Subscribe listens to the namespace's channel and to this node's own, which it names.
func (s *Store) Subscribe(ctx context.Context) (sub *redis.PubSub, private string, err error) {
	a, err := s.address(ctx, transport.Heartbeat)
	if err != nil {
		return nil, "", err
	}
	sub, err = s.redis.Subscribe(ctx, a.guard, a.shared, a.private)
	if err != nil {
		return nil, "", err
	}
	s.Detect(ctx)
	return sub, a.private, nil
}

// Detect finds out whether a plain client's endpoint is sharded, or shards its channels.
// If it gets no answer, the first write that the endpoint refuses shows the same, and is replayed.
func (s *Store) Detect(ctx context.Context) {
	if s.redis.Clustered() {
		return
	}
	a := s.addr.Load()
	keys := s.names.keysOutside(transport.Slot(a.private))
	op := run(detectScript, keys[0], keys[1], a.private)
	op.MoreKeys = 1
	s.redis.Do(ctx, transport.Heartbeat, op) // the transport learns from the refusal
}

// Beat publishes payload to this node's own channel, and reports whether anyone was listening there.
func (s *Store) Beat(ctx context.Context, payload string) (heard bool, err error) {
	a, err := s.address(ctx, transport.Heartbeat)
	if err != nil {
		return false, err
	}
	//guard:beat-writes replace with command(a.publish, a.private, payload) -> TestServerThatRefusesWritesVouchesForNothing/single
	op := run(dropScript, a.guard, a.publish, a.private, false, payload)
	s.redis.Do(ctx, transport.Heartbeat|transport.Pinned, op)
	return op.Int() > 0, op.Err
}

// Probe publishes a message that changes nothing, to see whether a write could be confirmed.
func (s *Store) Probe(ctx context.Context) error {
	return s.publish(ctx, transport.Urgent|transport.Durable, format.Notice, invalidation.Change{Kind: Released})
}

// SayFarewell tells the other nodes that this one is closing.
func (s *Store) SayFarewell(ctx context.Context) error {
	return s.publish(ctx, transport.Urgent, format.Farewell, invalidation.Change{Kind: Released})
}

// publish announces change by itself. On Cluster the message must leave from
// the owner of the channel's slot, even while that slot migrates, since the listeners are there.
func (s *Store) publish(ctx context.Context, mode transport.Mode, role format.Role, change invalidation.Change) error {
	err := s.Locate(ctx, mode)
	if err != nil {
		return err
	}
	var ops []*transport.Op
	for rest := change.Names; len(ops) == 0 || len(rest) > 0; {
		n := min(len(rest), format.NamesPerMessage)
		message := s.Message(role, invalidation.Change{Kind: change.Kind, Names: rest[:n]})
		ops = append(ops, s.PublishOp(message, mode&transport.Durable != 0))
		rest = rest[n:]
	}
	s.redis.Do(ctx, mode|transport.Pinned, ops...)
	return transport.FirstError(ops)
}

// inline returns the channel on which a script may publish beside its change,
// or "" if Redis is sharded, where the channel has a slot of its own.
func (s *Store) inline() string {
	if s.redis.Clustered() {
		return ""
	}
	return s.addr.Load().shared
}

// Message returns the bytes in which this node publishes change.
func (s *Store) Message(role format.Role, change invalidation.Change) []byte {
	return invalidation.Message{Origin: format.Origin(s.id, role), Change: change}.Encode()
}

func (s *Store) notice(kind invalidation.Kind, names ...string) []byte {
	return s.Message(format.Notice, invalidation.Change{Kind: kind, Names: names})
}

// wake tells waiters what the scripts could not. If it fails, they find out by polling.
func (s *Store) wake(ctx context.Context, kind invalidation.Kind, names []string, ops []*transport.Op) {
	var waited []string
	for i, op := range ops {
		//guard:cluster-wake false -> coherence.TestWaiterIsWokenHoweverTheLoadEnds/cluster/declines
		if op.Int() == mustWake {
			waited = append(waited, names[i])
		}
	}
	s.wakeWaiters(ctx, kind, waited)
}

func (s *Store) wakeWaiters(ctx context.Context, kind invalidation.Kind, names []string) {
	if len(names) > 0 {
		_ = s.publish(ctx, 0, format.Notice, invalidation.Change{Kind: kind, Names: names})
	}
}
