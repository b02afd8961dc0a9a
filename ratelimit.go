package gorge

import (
	"context"
	"fmt"
	"strings"
	"sync"
	"time"

	"github.com/gorgecache/gorge/internal/l2"
	"github.com/gorgecache/gorge/internal/tasks"
)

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
// count that costs no round trip.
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
	tally := [1]l2.Tally{{Key: key, Window: finite(window), Remaining: finite(window), Requests: 1}}
	t := &tally[0]
	if n.limiter == nil || !n.limiter.count(t) {
		n.coordinator.Tally(ctx, tally[:])
	}
	if t.Err != nil {
		return RateLimitStatus{}, n.unavailable(t.Err)
	}
	return RateLimitStatus{
		Allowed: t.Count <= limit, Count: t.Count, Remaining: max(limit-t.Count, 0),
		ResetAt: time.Now().Add(min(t.Remaining, t.Window)),
	}, nil
}

// maxWindows bounds the limiter's memory. Further keys are counted in Redis, one request at a time.
const maxWindows = 100_000

// A limiter counts requests in memory, and exchanges totals with Redis in the background.
type limiter struct {
	node *Node

	mu      sync.Mutex
	windows map[windowKey]*window
	// outage is set while no window at all can be exchanged.
	outage error
}

type windowKey struct {
	key    string
	length time.Duration
}

type window struct {
	ends time.Duration
	// known is the count that Redis last gave, plus what is on its way there.
	known  int64
	unsent int64
	err    error
}

func newLimiter(n *Node) *limiter { return &limiter{node: n, windows: make(map[windowKey]*window)} }

// count fills in t, unless there is no room for its window.
func (l *limiter) count(t *l2.Tally) bool {
	now, id := l.node.memory.Now(), windowKey{t.Key, t.Window}
	l.mu.Lock()
	defer l.mu.Unlock()
	w := l.windows[id]
	if w == nil && len(l.windows) >= maxWindows {
		return false
	}
	if w == nil || now >= w.ends {
		err := l.outage
		if w != nil && w.err != nil {
			err = w.err
		}
		id.key = strings.Clone(id.key)
		w = &window{ends: now + t.Window, err: err}
		l.windows[id] = w
	}
	if t.Err = w.err; t.Err == nil {
		w.unsent++
		t.Count, t.Remaining = w.known+w.unsent, w.ends-now
	}
	return true
}

func (l *limiter) run() {
	n := l.node
	for tasks.Sleep(n.life, n.opts.rateLimitSync, nil) {
		l.exchange(n.life)
	}
	l.exchange(context.Background())
}

// exchange sends each window's new requests, and learns its total. Requests
// whose reply is lost are not sent again, so that none counts twice.
func (l *limiter) exchange(ctx context.Context) {
	tallies, windows := l.collect()
	l.node.coordinator.Tally(ctx, tallies)
	now := l.node.memory.Now()
	l.mu.Lock()
	defer l.mu.Unlock()
	// With nothing to send, only the subscription can tell that Redis is gone, or back.
	// On Cluster, what failed may have been one master's alone.
	if l.outage = l.node.listener.Trouble(); len(tallies) > 0 && !l.node.link.Clustered() {
		l.outage = tallies[0].Err
	}
	for i, t := range tallies {
		w := windows[i]
		if w.err = t.Err; t.Err == nil {
			w.known, w.ends, l.outage = t.Count, now+min(t.Remaining, t.Window), nil
		}
	}
}

func (l *limiter) collect() (tallies []l2.Tally, windows []*window) {
	now := l.node.memory.Now()
	l.mu.Lock()
	defer l.mu.Unlock()
	for id, w := range l.windows {
		if now >= w.ends {
			delete(l.windows, id)
			w.unsent = 0
		}
		// A window that failed is sent even when empty, to see whether Redis is back.
		if w.unsent == 0 && w.err == nil {
			continue
		}
		tallies, windows = append(tallies, l2.Tally{Key: id.key, Window: id.length, Remaining: w.ends - now, Requests: w.unsent}), append(windows, w)
		w.known, w.unsent = w.known+w.unsent, 0
	}
	return tallies, windows
}
