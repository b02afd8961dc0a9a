package gorge

import (
	"context"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/gorgecache/gorge/internal/errs"
	"github.com/gorgecache/gorge/internal/format"
	"github.com/gorgecache/gorge/internal/l2"
	"github.com/gorgecache/gorge/internal/peers"
	"github.com/gorgecache/gorge/internal/transport"
	"github.com/gorgecache/gorge/invalidation"
)

// Sync returns nil once every write that was acknowledged before the call, on
// any node, applies on this one. It costs a round trip, which concurrent callers
// share, and returns [ErrUnavailable] if that is not back within the Redis timeout.
func (n *Node) Sync(ctx context.Context) error {
	if n.closed.Load() {
		return ErrClosed
	}
	if n.listener == nil {
		return nil
	}
	return errs.Unavailable(n.listener.Sync(ctx), n.closed.Load())
}

// connect gives the node its L2, and a subscription that is yet to be started.
func (n *Node) connect(client redis.UniversalClient) (err error) {
	cfg := transport.Config{
		Timeout:        n.opts.redisTimeout,
		Replicas:       n.opts.writeReplicas,
		BreakerTimeout: n.opts.breakerTimeout,
		ProbePrefix:    l2.UnusedKeyPrefix(n.opts.namespace),
		Logger:         n.log,
		Counts:         n.counts,
		Observe:        n.exchangeObserver(),
		// A beat that fails too makes the next echo a recovery, which probes the master early.
		OnOpen: func() { n.listener.Hurry() },
	}
	if n.opts.breaker {
		cfg.BreakerFailures = n.opts.breakerFailures
	}
	n.link, err = transport.New(client, cfg)
	if err != nil {
		return err
	}
	n.store = l2.New(n.link, l2.Config{
		Namespace: n.opts.namespace,
		LeaseTTL:  n.opts.lockTTL,
		Timeout:   n.opts.redisTimeout,
		Durable:   n.opts.writeReplicas > 0,
	})
	n.listener = peers.NewListener(peers.ListenerConfig{
		Bus:          n.store,
		Sink:         sink{n},
		MaxStaleness: n.opts.maxStaleness,
		Timeout:      n.opts.redisTimeout,
		Logger:       n.log,
		Counts:       n.counts,
	})
	return nil
}

// subscribe starts the subscription. It waits for that, and for the node's markers, up to the Redis timeout.
func (n *Node) subscribe() {
	ctx, cancel := context.WithTimeout(n.life, n.opts.redisTimeout)
	defer cancel()
	n.tasks.Go(func() { n.listener.Run(n.life) })
	n.listener.AwaitStart(ctx)
	if n.listener.Trouble() == nil {
		n.writer.AwaitFirstCheck(ctx)
	}
}

// hearsPeers reports whether beats are coming back, so that a message is unlikely to be lost.
func (n *Node) hearsPeers() bool {
	const twoBeats = 2 * time.Second
	return n.listener != nil && n.memory.Now()-n.memory.Beat() < min(n.opts.maxStaleness, twoBeats)
}

// sink is the node as its subscription sees it.
type sink struct{ n *Node }

func (s sink) Now() time.Duration { return s.n.memory.Now() }

func (s sink) Gap() {
	s.n.writer.Gap()
	s.n.lockWaiters.WakePrefix("")
}

func (s sink) Receive(m invalidation.Message) {
	sender, role := format.ParseOrigin(m.Origin)
	switch {
	case role == format.Farewell && len(m.Names) == 0:
		s.n.writer.CheckNow()
	case m.Kind == l2.Released:
		s.n.leaseWaiters.Wake(m.Names...)
	case m.Kind == l2.Unlocked:
		s.n.lockWaiters.Wake(m.Names...)
	case sender == s.n.store.ID():
		// The node applies its own write again once Redis has confirmed it, or
		// its replay. A third time would only evict what was read since.
	default:
		s.n.writer.Receive(m, role)
	}
}

func (s sink) Echo(sent time.Duration, recovered bool) {
	// What a master said after it was deposed must not outlive the news of that.
	replaced := s.n.link.RetireMasters()
	//guard:flush-on-failover false -> TestDeposedMastersValuesLeaveL1/cluster
	if len(replaced) > 0 {
		s.Gap()
		s.n.counts.L1DropsOnFailover.Add(1)
		s.n.log.Warn("gorge: dropped everything in L1, since a Cluster master was replaced or removed", "masters", replaced)
	}
	s.n.memory.Vouch(sent)
	if recovered {
		s.n.link.ProbeBreakers()
		s.n.writer.ReplayNow()
	}
}
