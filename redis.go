package gorge

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/gorgecache/gorge/internal/coord"
	"github.com/gorgecache/gorge/internal/format"
	"github.com/gorgecache/gorge/internal/l2"
	"github.com/gorgecache/gorge/internal/peers"
	"github.com/gorgecache/gorge/internal/transport"
	"github.com/gorgecache/gorge/invalidation"
)

// A redisTier is the sharedTier of a node that has a Redis. It also takes what the node's subscription hears to the node's parts.
type redisTier struct {
	*Node
	redis    *transport.Transport
	store    *l2.Store
	locks    *coord.RedisStore
	listener *peers.Listener
}

func newRedisTier(n *Node, client redis.UniversalClient) (r *redisTier, err error) {
	o := &n.opts
	r = &redisTier{Node: n}
	cfg := transport.Config{
		Timeout:        o.redisTimeout,
		Replicas:       o.writeReplicas,
		BreakerTimeout: max(o.breakerTimeout, time.Millisecond), // or the breaker would warn too, past the node's logger
		ProbePrefix:    format.NewKeys(o.namespace).Unused(""),
		Logger:         o.logger,
		Counters:       n.counters,
		Observer:       n.observer(OpRedis),
		// The breaker has opened, so send a beat now. If Redis is down it fails too, and the first beat that succeeds probes the breaker.
		OnOpen: func() { r.listener.BeatNow() },
	}
	if o.breaker {
		cfg.BreakerFailures = o.breakerFailures
	}
	r.redis, err = transport.New(client, cfg)
	if err != nil {
		return nil, err
	}
	r.store = l2.New(r.redis, l2.Config{Namespace: o.namespace, LeaseTTL: o.lockTTL})
	r.locks = coord.NewRedisStore(r.store, o.lockTTL)
	r.listener = peers.NewListener(peers.Config{
		Bus:          r.store.Channel,
		Sink:         r,
		ProbeMasters: r.redis.ProbeMasters,
		MaxStaleness: o.maxStaleness,
		Timeout:      o.redisTimeout,
		Logger:       o.logger,
		Counters:     n.counters,
	})
	return r, nil
}

// coordination is what the node's coordinator gets from Redis.
func (r *redisTier) coordination() coord.Config {
	return coord.Config{Redis: r.locks, Trouble: r.listener.Trouble, Sync: r.sync, DropL1: func() { r.writer.MissedMessages() }}
}

// start waits for the first beat, and for the node's markers, up to the Redis timeout.
func (r *redisTier) start() {
	r.writer.Connect(r.store, r.listener)
	r.tasks.Go(func() { r.store.AbandonedLeases.Run(r.life) })
	r.tasks.Go(func() { r.listener.Run(r.life) })
	ctx, cancel := context.WithTimeout(r.life, r.opts.redisTimeout)
	defer cancel()
	r.listener.AwaitStart(ctx)
	if r.listener.Trouble() == nil {
		r.writer.AwaitFirstCheck(ctx)
	}
}

func (r *redisTier) close() error {
	defer r.redis.Close()
	var leases sync.WaitGroup
	defer leases.Wait()
	leases.Go(r.store.AbandonedLeases.Flush) // they end by themselves soon, so they are no cause for an error
	//guard:replay-at-close drop arg 1 -> write.TestCloseReplays
	return errors.Join(r.writer.Close(), r.coordinator.Close())
}

func (r *redisTier) sync(ctx context.Context) error { return r.listener.Sync(ctx) }
func (r *redisTier) locksToFree() int               { return r.locks.LocksToFree() }

func (r *redisTier) hearsPeers() bool {
	const twoBeats = 2 * time.Second
	return r.beatAge() < min(r.opts.maxStaleness, twoBeats)
}

func (r *redisTier) beatAge() time.Duration {
	beat := r.memory.Beat() // first, so that the age is never negative
	return r.memory.Now() - beat
}

func (r *redisTier) addStats(s *Stats) {
	s.BeatAge = r.beatAge()
	s.Resubscriptions = r.listener.Resubscriptions()
	s.RedisErrors = r.redis.Failures()
	s.OpenBreakers = r.redis.OpenBreakers()
}

// The methods below are those of peers.Sink.

func (r *redisTier) Now() time.Duration { return r.memory.Now() }

func (r *redisTier) Receive(m invalidation.Message) {
	sender, role := format.ParseOrigin(m.Origin)
	switch {
	case role == format.Farewell && len(m.Names) == 0:
		r.writer.CheckNow()
	case m.Kind == format.LeaseEnded:
		r.leaseWaiters.Wake(m.Names...)
	case m.Kind == format.LockFreed:
		r.coordinator.Receive(m.Names, sender == r.store.Channel.ID)
	case sender == r.store.Channel.ID:
		// The node applies its own write again once Redis has confirmed it, or
		// its replay. A third time would only evict what was read since.
	default:
		r.writer.Receive(m, role)
	}
}

func (r *redisTier) Unreadable() { r.dropL1() }
func (r *redisTier) Subscribed() { r.dropL1() }

func (r *redisTier) dropL1() {
	r.writer.MissedMessages()
	r.lockWaiters.WakePrefix("")
}

func (r *redisTier) Recovered() {
	r.redis.ProbeBreakers()
	r.writer.ReplayNow()
}

func (r *redisTier) HeardUpTo(sent time.Duration) {
	// A master that has been replaced may have gone on answering for a while, without the new one's writes.
	replaced := r.redis.RetireMasters()
	//guard:flush-on-failover false -> TestDeposedMastersValuesLeaveL1/cluster
	if len(replaced) > 0 {
		r.dropL1()
		r.counters.L1DropsOnFailover.Add(1)
		r.opts.logger.Warn("gorge: dropped everything in L1, since a Cluster master was replaced or removed", "masters", replaced)
	}
	r.memory.NoteBeat(sent)
}
