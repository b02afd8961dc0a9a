// Package coord keeps counters, rate limits and locks: in Redis, or in memory on a node without it.
package coord

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/gorgecache/gorge/internal/errs"
	"github.com/gorgecache/gorge/internal/random"
	"github.com/gorgecache/gorge/internal/tasks"
	"github.com/gorgecache/gorge/internal/waiters"
)

// Config is what a Coordinator needs.
type Config struct {
	// Redis is nil on a node without it.
	Redis Redis
	// Trouble returns what has gone wrong with the subscription, or nil.
	Trouble func() error
	// Sync returns once every write that was acknowledged before the call applies on this node.
	// DropL1 has the same effect on reads, and needs no subscription.
	Sync   func(context.Context) error
	DropL1 func()
	// Waiters are woken when a lock is freed.
	Waiters       *waiters.List
	RateLimitSync time.Duration
	// Now is the node's monotonic time.
	Now func() time.Duration
	// Life ends with the node, which then waits for Tasks.
	Life  context.Context
	Tasks *tasks.Group
}

// A Coordinator is safe for concurrent use.
type Coordinator struct {
	cfg     Config
	store   Store
	limiter *limiter // nil without RateLimitSync
	queues  queues
	// running counts the locks that Run holds.
	running atomic.Int64
	// awaited counts the locks that were taken after a wait.
	awaited atomic.Uint64
	holders holders
}

// New returns a Coordinator, whose goroutines end with Life.
func New(cfg Config) *Coordinator {
	c := &Coordinator{cfg: cfg, store: cfg.Redis}
	c.holders.first = random.ID()
	if cfg.Redis == nil {
		c.store = newMemoryStore(cfg.Now, cfg.Waiters)
		return c
	}
	cfg.Tasks.Go(func() { cfg.Redis.FreeAbandoned(cfg.Life) })
	if cfg.RateLimitSync > 0 {
		c.limiter = newLimiter(cfg)
		cfg.Tasks.Go(c.limiter.run)
	}
	return c
}

// Close frees the locks that the node still owes, and returns an error if some may stay held.
// It is called after Life and Tasks have ended, while Redis can still be reached.
func (c *Coordinator) Close() error {
	if c.cfg.Redis == nil {
		return nil
	}
	// Counted first: a Run that ends later may be too late for the attempt below.
	running := c.running.Load()
	var err error
	if cause := c.cfg.Redis.FreeAbandonedNow(); cause != nil {
		err = fmt.Errorf("%w: %w", errs.ErrUnavailable, cause)
	}
	if running > 0 {
		err = errors.Join(err, fmt.Errorf("gorge: %d calls of RunLocked have not returned, so their locks may stay held until their TTL ends", running))
	}
	return err
}

// Count adds delta to a counter, or subtracts it.
func (c *Coordinator) Count(ctx context.Context, key string, delta int64, subtract bool, life time.Duration) (int64, error) {
	count, err := c.store.Count(ctx, key, delta, subtract, life)
	return count, c.explain(err)
}

// ReadCounter returns a counter's count, and starts none.
func (c *Coordinator) ReadCounter(ctx context.Context, key string) (int64, error) {
	count, err := c.store.ReadCounter(ctx, key)
	return count, c.explain(err)
}

// CountRequest counts one request in key's window, and returns the count and the time left.
func (c *Coordinator) CountRequest(ctx context.Context, key string, window time.Duration) (int64, time.Duration, error) {
	tallies := []Tally{{Key: key, Window: window, Remaining: window, Requests: 1}}
	request := &tallies[0]
	if c.limiter == nil || !c.limiter.count(ctx, request) {
		c.store.Tally(ctx, tallies)
	}
	return request.Count, min(request.Remaining, window), c.explain(request.Err)
}

// explain turns a Store's error into the caller's.
func (c *Coordinator) explain(cause error) error {
	if errors.Is(cause, errOverflow) || errors.Is(cause, errFull) {
		return fmt.Errorf("gorge: %w", cause)
	}
	return errs.Unavailable(cause, c.cfg.Life.Err() != nil)
}
