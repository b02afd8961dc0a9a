package gorge

import (
	"context"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/gorgecache/gorge/internal/invalidation"
	"github.com/gorgecache/gorge/internal/l2"
	"github.com/gorgecache/gorge/internal/tasks"
	"github.com/gorgecache/gorge/internal/transport"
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
	return n.unavailable(n.listener.Sync(ctx))
}

// connect gives the node its L2, and starts the goroutines that keep it in step with its peers.
func (n *Node) connect(client redis.UniversalClient) (err error) {
	cfg := transport.Config{
		Timeout:        n.opts.redisTimeout,
		Replicas:       n.opts.writeReplicas,
		BreakerTimeout: n.opts.breakerTimeout,
		Logger:         n.log,
		Observe:        n.exchangeObserver(),
		// A beat that fails too makes the next echo a recovery, which closes the breaker early.
		OnOpen: func() { n.listener.Hurry() },
	}
	if n.opts.breaker {
		cfg.BreakerFailures = n.opts.breakerFailures
	}
	if n.link, err = transport.New(client, cfg); err != nil {
		return err
	}
	n.store = l2.New(n.link, l2.Config{
		Namespace: n.opts.namespace,
		LeaseTTL:  n.opts.lockTTL,
		Timeout:   n.opts.redisTimeout,
		Durable:   n.opts.writeReplicas > 0,
	})
	n.coordinator = n.store
	n.listener = invalidation.NewListener(invalidation.ListenerConfig{
		Bus:          n.store,
		Sink:         sink{n},
		MaxStaleness: n.opts.maxStaleness,
		Timeout:      n.opts.redisTimeout,
		Logger:       n.log,
	})
	n.tasks.Go(func() { n.listener.Run(n.life) })
	n.tasks.Go(func() { n.store.FreeAbandoned(n.life) })
	n.tasks.Go(n.replayUntilClosed)
	if n.opts.rateLimitSync > 0 {
		n.limiter = newLimiter(n)
		n.tasks.Go(n.limiter.run)
	}
	tasks.Sleep(n.life, n.opts.redisTimeout, n.listener.Started())
	return nil
}

// apply makes a change take effect on this node, and wakes those who wait for it.
func (n *Node) apply(change invalidation.Change) {
	switch change.Kind {
	case invalidation.Keys, invalidation.Unannounced:
		for _, key := range change.Names {
			n.memory.InvalidateKey(key)
		}
		n.leaseWaiters.Wake(change.Names...) // a write removes the lease
	case invalidation.Tags:
		for _, tag := range change.Names {
			n.memory.InvalidateTag(tag)
		}
	case invalidation.Prefixes:
		for _, prefix := range change.Names {
			n.memory.InvalidatePrefix(prefix)
		}
	case invalidation.All:
		n.memory.InvalidateAll()
	case invalidation.Released:
		n.leaseWaiters.Wake(change.Names...)
	case invalidation.Unlocked:
		n.lockWaiters.Wake(change.Names...)
	}
}

// sink is the node as its subscription sees it.
type sink struct{ n *Node }

func (s sink) Now() time.Duration { return s.n.memory.Now() }

func (s sink) Gap() { s.n.memory.InvalidateAll() }

func (s sink) Receive(m invalidation.Message) {
	if m.Kind.Invalidates() {
		// The node applies its own write again once Redis has confirmed it, or
		// its replay. A third time would only evict what was read since.
		if m.Origin == s.n.store.Origin() {
			return
		}
		s.n.counts.received.Add(uint64(len(m.Names)))
	}
	s.n.apply(m.Change)
}

func (s sink) Echo(sent time.Duration, recovered bool) {
	// What a master said after it was deposed must not outlive the news of that.
	if s.n.link.RetireMasters() {
		s.n.memory.InvalidateAll()
	}
	s.n.memory.Vouch(sent)
	if recovered {
		s.n.link.ResetBreakers()
		s.n.queued.Set()
	}
}
