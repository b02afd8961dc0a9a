package gorge

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/gorgecache/gorge/internal/l2"
)

// A coordinator keeps counters, rate limits and locks: in Redis, or in memory on a node without it.
type coordinator interface {
	Count(ctx context.Context, key string, amount int64, subtract bool, ttl time.Duration) (int64, error)
	Tally(ctx context.Context, tallies []l2.Tally)
	Lock(ctx context.Context, action l2.LockAction, name string, holder l2.Holder, ttl time.Duration) (bool, error)
}

// Increment adds delta to a counter, and returns its new count. A counter starts
// at zero, and ttl runs from its creation. Counters are apart from entries: Delete and Clear leave them alone.
//
// A count that would leave int64 is an error, and changes nothing. While Redis is
// unreachable Increment returns [ErrUnavailable]; delta was then added once or not at all, and is not replayed.
func (n *Node) Increment(ctx context.Context, key string, delta int64, ttl time.Duration) (int64, error) {
	return n.count(ctx, key, delta, false, ttl)
}

// Decrement is [Node.Increment], but subtracts delta.
func (n *Node) Decrement(ctx context.Context, key string, delta int64, ttl time.Duration) (int64, error) {
	return n.count(ctx, key, delta, true, ttl)
}

func (n *Node) count(ctx context.Context, key string, delta int64, subtract bool, ttl time.Duration) (int64, error) {
	if err := n.check("key", []string{key}, nil); err != nil {
		return 0, err
	}
	count, err := n.coordinator.Count(ctx, key, delta, subtract, n.defaults.lifetime(ttl))
	if errors.Is(err, l2.ErrOverflow) {
		return 0, fmt.Errorf("gorge: %w", err)
	}
	return count, n.unavailable(err)
}
