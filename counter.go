package gorge

import (
	"context"
	"fmt"
	"time"
)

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
	return n.coordinator.Count(ctx, key, delta, subtract, n.counterLifetime(ttl))
}

// Count returns a counter's count, or 0 if it does not exist. It starts no counter, and so no TTL.
// While Redis is unreachable it returns [ErrUnavailable].
func (n *Node) Count(ctx context.Context, key string) (int64, error) {
	if err := n.check("key", []string{key}, nil); err != nil {
		return 0, err
	}
	return n.coordinator.ReadCounter(ctx, key)
}

// ResetCounter removes a counter, if it exists. The next [Node.Increment] starts a new one, with a new TTL.
// After [ErrUnavailable] it was removed once or not at all, and that is not replayed.
func (n *Node) ResetCounter(ctx context.Context, key string) error {
	if err := n.check("key", []string{key}, nil); err != nil {
		return err
	}
	return n.coordinator.ResetCounter(ctx, key)
}

// A RateLimitStatus is the verdict on one request.
type RateLimitStatus struct {
	Allowed bool
	// Count is the number of requests in the window so far, refused ones too.
	// Remaining is the number that will still be allowed.
	Count, Remaining int64
	ResetAt          time.Time
}

// RateLimit counts one request for key, and allows the first limit of each
// window, across all nodes. A window opens with its first request; windows of
// different lengths count apart. See [WithRateLimitSync] for an approximate
// count that spares busy keys the round trip.
//
// While Redis is unreachable RateLimit returns [ErrUnavailable] and a status
// that does not allow the request. Whether to serve it anyway is the caller's choice.
func (n *Node) RateLimit(ctx context.Context, key string, limit int64, window time.Duration) (RateLimitStatus, error) {
	if err := n.check("key", []string{key}, nil); err != nil {
		return RateLimitStatus{}, err
	}
	if limit < 0 || window <= 0 {
		return RateLimitStatus{}, fmt.Errorf("gorge: RateLimit needs a limit of zero or more and a window of more than zero, not %d and %v", limit, window)
	}
	count, left, err := n.coordinator.CountRequest(ctx, key, n.windowLength(window))
	if err != nil {
		return RateLimitStatus{}, err
	}
	return RateLimitStatus{
		Allowed:   count <= limit,
		Count:     count,
		Remaining: max(limit-count, 0),
		ResetAt:   time.Now().Add(left),
	}, nil
}

// ResetRateLimit ends key's window of that length, so that the next request opens a new one. Under
// [WithRateLimitSync] the nodes also drop what they have counted in memory, as soon as they hear of it.
// After [ErrUnavailable] it was ended once or not at all, and that is not replayed.
func (n *Node) ResetRateLimit(ctx context.Context, key string, window time.Duration) error {
	if err := n.check("key", []string{key}, nil); err != nil {
		return err
	}
	if window <= 0 {
		return fmt.Errorf("gorge: ResetRateLimit needs a window of more than zero, not %v", window)
	}
	return n.coordinator.ResetWindow(ctx, key, n.windowLength(window))
}
