package gorge

import (
	"errors"
	"fmt"
	"log/slog"
	"reflect"
	"slices"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/gorgecache/gorge/internal/errs"
	"github.com/gorgecache/gorge/internal/logging"
	"github.com/gorgecache/gorge/internal/ttl"
)

// An Option configures a node or a view. [For] takes only those that are marked as
// view options. Given to [New] or [NewNode], a view option is also the default of the node's later views.
type Option func(*settings) error

type settings struct {
	view viewSettings
	node nodeSettings
	// viewOnly makes node options fail.
	viewOnly bool
}

type nodeSettings struct {
	hasRedis        bool
	namespace       string
	maxKeyBytes     int
	l1MaxBytes      int64 // 0 when not given
	l1MaxItems      int64
	l1Disabled      bool
	maxStaleness    time.Duration
	redisTimeout    time.Duration
	writeReplicas   int
	lockTTL         time.Duration
	lockSleep       time.Duration
	lockRetries     int // -1 for no limit
	breaker         bool
	breakerFailures uint32
	breakerTimeout  time.Duration
	rateLimitSync   time.Duration
	readDisabled    bool
	deleteDisabled  bool
	logger          *slog.Logger
	units           *logging.Units
	metrics         Metrics
	observers       []Observer
}

const (
	defaultL1Bytes = 64 << 20
	defaultL1Items = 10_000

	maxNamespaceBytes = 512
)

func defaultSettings() settings {
	return settings{
		view: defaultViewSettings(),
		node: nodeSettings{
			namespace:       "gocache",
			maxKeyBytes:     512,
			maxStaleness:    5 * time.Second,
			redisTimeout:    500 * time.Millisecond,
			lockTTL:         10 * time.Second,
			lockSleep:       50 * time.Millisecond,
			lockRetries:     -1,
			breaker:         true,
			breakerFailures: 5,
			breakerTimeout:  5 * time.Second,
			logger:          slog.New(logging.Default{}),
		},
	}
}

// newSettings returns those of a new node.
func newSettings(client redis.UniversalClient, opts []Option) (*settings, error) {
	s := defaultSettings()
	if err := s.apply(opts); err != nil {
		return nil, err
	}
	node := &s.node
	node.hasRedis = !isNil(client)
	node.logger = node.logger.With("namespace", node.namespace)
	node.units = logging.NewUnits(node.logger)
	node.checkUnits()
	s.view.checkUnits(node.units)
	switch {
	case node.l1Disabled:
		node.l1MaxBytes, node.l1MaxItems = 0, 0
	case node.l1MaxBytes > 0 || node.l1MaxItems > 0:
	case node.hasRedis:
		node.l1MaxBytes = defaultL1Bytes
	default:
		node.l1MaxItems = defaultL1Items
	}
	return &s, nil
}

func isNil(client redis.UniversalClient) bool {
	v := reflect.ValueOf(client)
	return client == nil || v.Kind() == reflect.Pointer && v.IsNil()
}

// maxLeaseWait is how long the polls that WithLockRetries allows would take.
func (s *nodeSettings) maxLeaseWait() time.Duration {
	polls := time.Duration(s.lockRetries)
	if polls < 0 || polls > ttl.Longest/s.lockSleep {
		return ttl.Longest
	}
	return time.Duration(s.lockRetries) * s.lockSleep
}

func (s *settings) apply(opts []Option) error {
	for _, opt := range opts {
		if opt == nil {
			return errors.New("gorge: an option is nil")
		}
		if err := opt(s); err != nil {
			return err
		}
	}
	return nil
}

// option returns an Option that fails with problem, if there is one, and otherwise calls set.
func option(name string, problem error, set func(*settings)) Option {
	return func(s *settings) error {
		if problem != nil {
			return fmt.Errorf("gorge: %s: %w", name, problem)
		}
		set(s)
		return nil
	}
}

func nodeOption(name string, problem error, set func(*nodeSettings)) Option {
	apply := option(name, problem, func(s *settings) { set(&s.node) })
	return func(s *settings) error {
		if s.viewOnly {
			return fmt.Errorf("gorge: %s is an option of the node; give it to New or NewNode, not to For", name)
		}
		return apply(s)
	}
}

type number interface{ ~int | ~int64 | ~uint32 }

func positive[N number](n N) error {
	return require(n > 0, "must be more than zero, not %v", n)
}

func notNegative[N number](n N) error {
	return require(n >= 0, "must be zero or more, not %v", n)
}

func require(ok bool, format string, args ...any) error {
	if ok {
		return nil
	}
	return fmt.Errorf(format, args...)
}

// WithNamespace sets the prefix of every Redis key and channel. Nodes share
// entries and hear each other only within a namespace. The default is "gocache".
func WithNamespace(namespace string) Option {
	problem := require(namespace != "" && len(namespace) <= maxNamespaceBytes, "must have 1 to %d bytes, not %d", maxNamespaceBytes, len(namespace))
	return nodeOption("WithNamespace", problem, func(s *nodeSettings) { s.namespace = namespace })
}

// WithMaxKeyBytes sets the length of the longest key, tag, prefix or name, up to 64 KiB.
// A view's key prefix counts towards it. The default is 512.
func WithMaxKeyBytes(bytes int) Option {
	problem := require(bytes > 0 && bytes <= errs.LongestName, "must be from 1 to %d, not %d", errs.LongestName, bytes)
	return nodeOption("WithMaxKeyBytes", problem, func(s *nodeSettings) { s.maxKeyBytes = bytes })
}

// WithL1MaxBytes bounds the heap that L1 holds, its own tables included. The default is 64 MiB.
//
// A value is measured by following its pointers, except those in unexported fields, and counts for at least
// its encoded size. A node without Redis keeps the very value that it is given, so nothing that this points to may be
// changing meanwhile. The same goes for [WithMemoryOnly], except that it does not look into a struct that has a lock.
func WithL1MaxBytes(bytes int64) Option {
	return nodeOption("WithL1MaxBytes", positive(bytes), func(s *nodeSettings) { s.l1MaxBytes = bytes })
}

// WithL1MaxItems bounds L1 by count instead of by size, or by both if
// [WithL1MaxBytes] is given too. A node without Redis defaults to 10,000 items.
func WithL1MaxItems(items int64) Option {
	return nodeOption("WithL1MaxItems", positive(items), func(s *nodeSettings) { s.l1MaxItems = items })
}

// WithMaxStaleness bounds how long after an acknowledged write this node may
// serve the old value when messages are lost. While the node cannot hear its
// peers, it is also the life of an L1 entry. The default is 5 seconds.
//
// Given to [For], it sets a longer bound for that view alone, so that a catalogue can ride
// out an outage while permissions keep the node's bound. A shorter one is refused.
func WithMaxStaleness(d time.Duration) Option {
	return option("WithMaxStaleness", positive(d), func(s *settings) {
		s.node.maxStaleness = finite(d)
		s.view.MaxStaleness = finite(d)
	})
}

// WithRedisTimeout sets the longest wait for a reply from Redis, whatever the client's own
// settings. Time for which this process is short of CPU is not held against Redis. The default is 500 milliseconds.
func WithRedisTimeout(d time.Duration) Option {
	return nodeOption("WithRedisTimeout", positive(d), func(s *nodeSettings) { s.redisTimeout = finite(d) })
}

// WithWriteReplicas acknowledges a write only once n replicas of each master
// involved have it, so that a failover to one of them cannot undo it. They get half of
// the Redis timeout. The default is 0. Counters and locks do not wait for replicas.
func WithWriteReplicas(n int) Option {
	return nodeOption("WithWriteReplicas", notNegative(n), func(s *nodeSettings) { s.writeReplicas = n })
}

// WithLockTTL sets the life of a load's lease, which is renewed while the loader
// runs. It is how long peers wait for a node that has died. A batch of thousands of keys
// gets three times as long as it needed to take its leases, if that is more. The default is 10 seconds.
func WithLockTTL(d time.Duration) Option {
	return nodeOption("WithLockTTL", positive(d), func(s *nodeSettings) { s.lockTTL = finite(d) })
}

// WithLockSleep sets how often a waiter for a lease or a lock polls, in case the
// message that should wake it is lost. A node's waiters take turns, and slow down while it hears its peers. The default is 50 milliseconds.
func WithLockSleep(d time.Duration) Option {
	return nodeOption("WithLockSleep", positive(d), func(s *nodeSettings) { s.lockSleep = finite(d) })
}

// WithLockRetries makes a waiter for a lease run the loader itself after n times [WithLockSleep];
// with 0 it never waits. By default there is no limit.
func WithLockRetries(n int) Option {
	return nodeOption("WithLockRetries", notNegative(n), func(s *nodeSettings) { s.lockRetries = n })
}

// WithEnableCircuitBreaker turns the breakers, one for each Redis master, on or off. They are on by default.
func WithEnableCircuitBreaker(enabled bool) Option {
	return nodeOption("WithEnableCircuitBreaker", nil, func(s *nodeSettings) { s.breaker = enabled })
}

// WithCircuitBreakerMaxFailures sets how many consecutive failures open a breaker. The default is 5.
func WithCircuitBreakerMaxFailures(n uint32) Option {
	return nodeOption("WithCircuitBreakerMaxFailures", positive(n), func(s *nodeSettings) { s.breakerFailures = n })
}

// WithCircuitBreakerTimeout sets how long a breaker stays open before it probes its master. The default is 5 seconds.
func WithCircuitBreakerTimeout(d time.Duration) Option {
	return nodeOption("WithCircuitBreakerTimeout", positive(d), func(s *nodeSettings) { s.breakerTimeout = finite(d) })
}

// WithRateLimitSync makes [Node.RateLimit] count in memory and exchange totals
// with Redis every d. The limit is then approximate: each node may admit
// what reaches it within about 2d after the limit was passed. A request whose key
// this node has not exchanged for 2d waits for Redis. The default, 0, is exact.
func WithRateLimitSync(d time.Duration) Option {
	return nodeOption("WithRateLimitSync", notNegative(d), func(s *nodeSettings) { s.rateLimitSync = finite(d) })
}

// WithCacheReadDisabled is a kill switch. Fetch always calls its loader and
// stores nothing, and Get always misses. Writes work as usual, so other nodes stay right.
func WithCacheReadDisabled(disabled bool) Option {
	return nodeOption("WithCacheReadDisabled", nil, func(s *nodeSettings) { s.readDisabled = disabled })
}

// WithCacheDeleteDisabled is a kill switch that gives up the guarantees: Delete,
// InvalidateTags, DeletePrefix and Clear do nothing, and return nil.
func WithCacheDeleteDisabled(disabled bool) Option {
	return nodeOption("WithCacheDeleteDisabled", nil, func(s *nodeSettings) { s.deleteDisabled = disabled })
}

// WithLogger logs changes of state, such as a lost subscription. Keys and values
// are never logged. By default warnings and errors go to [slog.Default]. With nil, nothing is logged.
func WithLogger(logger *slog.Logger) Option {
	return nodeOption("WithLogger", nil, func(s *nodeSettings) {
		if s.logger = logger; logger == nil {
			s.logger = slog.New(slog.DiscardHandler)
		}
	})
}

// WithMetrics reports hits, misses and loads to metrics.
func WithMetrics(metrics Metrics) Option {
	return nodeOption("WithMetrics", nil, func(s *nodeSettings) { s.metrics = metrics })
}

// WithObserver adds an [Observer]. It may be given more than once.
func WithObserver(observer Observer) Option {
	return nodeOption("WithObserver", require(observer != nil, "must not be nil"), func(s *nodeSettings) {
		s.observers = append(slices.Clip(s.observers), observer)
	})
}
