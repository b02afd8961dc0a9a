// Package peers keeps a node subscribed to the writes of the other nodes, and proves with beats that it hears them.
package peers

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/gorgecache/gorge/internal/stats"
	"github.com/gorgecache/gorge/internal/tasks"
	"github.com/gorgecache/gorge/invalidation"
)

// Subscribing may take so many times the timeout: with Sentinel and TLS it is several exchanges.
// An attempt that runs out of time gets twice as long the next time, in case credentials are slow to come.
const minTimeoutFactor, maxTimeoutFactor = 3, 12

var (
	errStopped     = errors.New("the subscription has been closed")
	errLate        = errors.New("no beat came back within RedisTimeout")
	errSilent      = errors.New("no beat came back within MaxStaleness")
	errUnheard     = errors.New("the master that takes our beats does not hold our subscription")
	errUnconfirmed = errors.New("the subscription was not confirmed in time")
)

// A Bus is the Redis side of a subscription.
type Bus interface {
	// Subscribe listens, on one connection, to the namespace's channel and to the node's own, which it names.
	Subscribe(ctx context.Context) (sub *redis.PubSub, private string, err error)
	// Beat publishes payload to the node's own channel, and reports whether anyone was listening there.
	Beat(ctx context.Context, payload string) (heard bool, err error)
}

// A Sink is the node's side of a subscription. Its methods must not wait for Redis.
type Sink interface {
	// Now is the node's monotonic time.
	Now() time.Duration
	// Receive applies a message.
	Receive(invalidation.Message)
	// Unreadable stands for a message that is damaged, or of an unknown version.
	Unreadable()
	// Subscribed comes with a subscription's first beat. Messages from before that subscription may have been lost.
	Subscribed()
	// Recovered comes with the first beat after a failure, before anything else is said of that beat.
	Recovered()
	// HeardUpTo says that every message published before sent has been received, or is from before Subscribed.
	HeardUpTo(sent time.Duration)
}

// Config describes a Listener.
type Config struct {
	Bus  Bus
	Sink Sink
	// ProbeMasters fails unless all of Redis serves reads. It may be nil.
	ProbeMasters func(context.Context) error
	MaxStaleness time.Duration
	Timeout      time.Duration
	Logger       *slog.Logger
	Counters     *stats.Counters
}

// A Listener keeps a node subscribed, and proves it with beats.
type Listener struct {
	cfg Config
	// beatDue asks for a beat, or for another attempt to subscribe, now.
	beatDue tasks.Signal
	// started is closed, by start, when the first beat has come back, or the first attempt at that has failed.
	started chan struct{}
	start   func()
	stopped chan struct{}

	// serving is set once the node may have something in L1.
	serving       atomic.Bool
	subscriptions atomic.Uint64

	mu        sync.Mutex
	sent      uint64 // number of the newest beat
	confirmed uint64
	heardUpTo time.Duration // when that beat was sent
	progress  chan struct{} // closed and replaced when confirmed moves
	trouble   error         // what has gone wrong since the last confirmed beat
	denied    bool          // whether that has included a refusal of our credentials
}

// NewListener returns a Listener that does nothing until Run.
func NewListener(cfg Config) *Listener {
	cfg.Counters = cmp.Or(cfg.Counters, new(stats.Counters))
	l := &Listener{
		cfg:      cfg,
		beatDue:  tasks.NewSignal(),
		started:  make(chan struct{}),
		stopped:  make(chan struct{}),
		progress: make(chan struct{}),
	}
	l.start = sync.OnceFunc(func() { close(l.started) })
	return l
}

// Run subscribes, again and again, until ctx ends.
func (l *Listener) Run(ctx context.Context) {
	context.AfterFunc(ctx, func() { close(l.stopped) })
	var backoff tasks.Backoff
	timeouts := minTimeoutFactor
	for {
		s := &session{Listener: l, beats: make(map[uint64]*beat)}
		err := s.run(ctx, time.Duration(timeouts)*l.cfg.Timeout)
		if ctx.Err() != nil {
			return
		}
		l.report(err)
		if errors.Is(err, errUnconfirmed) {
			timeouts = min(2*timeouts, maxTimeoutFactor)
		}
		if s.hasConfirmedBeat {
			backoff = tasks.Backoff{}
		}
		// Sync may shorten the wait, but cannot turn it into a busy loop.
		delay := backoff.Next()
		if !tasks.Sleep(ctx, delay/8, nil) || !tasks.Sleep(ctx, delay-delay/8, l.beatDue) {
			return
		}
	}
}

// Started is closed once the first beat has come back, or the first attempt at that has failed.
func (l *Listener) Started() <-chan struct{} { return l.started }

// AwaitStart waits for Started, up to the timeout. A node calls it before it serves.
func (l *Listener) AwaitStart(ctx context.Context) {
	tasks.Sleep(ctx, l.cfg.Timeout, l.started)
	l.serving.Store(true)
}

// Resubscriptions counts the subscriptions after the first.
func (l *Listener) Resubscriptions() uint64 { return max(l.subscriptions.Load(), 1) - 1 }

// Trouble returns what has gone wrong since the last beat came back, or nil.
func (l *Listener) Trouble() error {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.trouble
}

// BeatNow sends the next beat now.
func (l *Listener) BeatNow() { l.beatDue.Set() }

// Sync waits for the echo of a beat that is sent after the call began.
func (l *Listener) Sync(ctx context.Context) error {
	l.mu.Lock()
	//guard:sync-new-beat drop operand 2 -> TestSyncDoesNotSettleForAnEarlierBeat
	want := l.sent + 1
	progress := l.progress
	l.mu.Unlock()
	l.beatDue.Set()

	timeout := time.NewTimer(l.cfg.Timeout)
	defer timeout.Stop()
	for {
		late := false
		select {
		case <-progress:
		case <-timeout.C:
			late = true
		case <-ctx.Done():
			return ctx.Err()
		case <-l.stopped:
			return errStopped
		}
		l.mu.Lock()
		confirmed := l.confirmed
		trouble := l.trouble
		progress = l.progress
		l.mu.Unlock()
		switch {
		case confirmed >= want:
			return nil
		case late && trouble != nil:
			return fmt.Errorf("%w: %w", errLate, trouble)
		case late:
			return errLate
		}
	}
}

// Interval is the time between a node's beats, and between its checks of Redis.
func Interval(maxStaleness time.Duration) time.Duration {
	return min(max(maxStaleness/5, time.Millisecond), time.Second)
}

// report logs the first failure after a time of health, and the first refusal of our credentials, which says more.
func (l *Listener) report(err error) {
	denied := redis.IsAuthError(err) || redis.IsPermissionError(err)
	if redis.IsPermissionError(err) {
		err = fmt.Errorf("%w (the Redis user needs ACL rules for the namespace's keys and channels, such as ~ns:* &ns:*)", err)
	}
	l.mu.Lock()
	if l.trouble == nil {
		l.denied = false
	}
	isNews := l.trouble == nil || denied && !l.denied
	l.trouble = err
	l.denied = l.denied || denied
	l.mu.Unlock()
	defer l.start()
	if isNews {
		l.cfg.Logger.Warn("gorge: not hearing peers; L1 entries last only MaxStaleness", "cause", err)
	}
}
