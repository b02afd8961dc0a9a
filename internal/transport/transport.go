// Package transport carries commands to Redis masters.
//
// It bounds every wait whatever the client's own settings, keeps a circuit breaker for each master,
// lets concurrent calls share a pipeline, and never sends a command twice unless it is told that this is safe.
//
// An [Op] is one command. [Transport.Do] splits its ops into calls, each for one master (do.go). A call waits in one of
// that master's lanes until a connection is free (lane.go). It then goes out, with the others that have gathered, in an
// exchange: one pipeline on one connection (exchange.go). A watchdog times the exchange, and resend.go decides what is sent again.
package transport

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/gorgecache/gorge/internal/format"
	"github.com/gorgecache/gorge/internal/logging"
	"github.com/gorgecache/gorge/internal/stats"
	"github.com/gorgecache/gorge/internal/tasks"
)

// idleWorkers goroutines are kept between exchanges, so that their stacks need not grow again.
const idleWorkers = 4

// Config describes a Transport. Only Timeout is required.
type Config struct {
	// Timeout is how long a master may keep an exchange waiting for its next reply.
	Timeout time.Duration
	// Replicas is the number of replicas that must have a Durable call's writes.
	Replicas int
	// BreakerFailures of zero turns the breakers off.
	BreakerFailures uint32
	BreakerTimeout  time.Duration
	// ProbePrefix starts the names of keys that never exist. A probe reads one.
	ProbePrefix string
	Logger      *slog.Logger
	Counters    *stats.Counters
	// Observer hears of each exchange.
	Observer stats.Observer
	// OnOpen, if set, is called when a breaker opens. It must not block.
	OnOpen func()
}

// A Transport is safe for concurrent use.
type Transport struct {
	cfg Config
	// life ends with Close, which then waits for tasks.
	life    context.Context
	end     context.CancelFunc
	tasks   tasks.Group
	workers *tasks.Pool

	topology topology
	identity atomic.Pointer[Identity]
	// isSharded is set from the start for a Cluster client, and for a plain one once its server has shown that it has slots.
	isSharded atomic.Bool

	failures atomic.Uint64
	scans    scanPermits

	loggedReplies                  loggedReplies
	hangUpWarning, databaseWarning logging.Once
}

// New wraps client, which stays the caller's to close.
func New(client redis.UniversalClient, cfg Config) (*Transport, error) {
	switch client := client.(type) {
	case *redis.Client:
		options := client.Options()
		t := newTransport(cfg, usablePool(options.PoolSize, options.MaxActiveConns))
		t.identity.Store(&Identity{DB: options.DB})
		t.topology = single{newMaster(t, client, "", 0)}
		return t, nil
	case *redis.ClusterClient:
		options := client.Options()
		t := newTransport(cfg, usablePool(options.PoolSize, options.MaxActiveConns))
		if options.ClusterSlots == nil {
			t.identity.Store(&Identity{IsCluster: true})
		}
		t.isSharded.Store(true)
		cluster := newCluster(t, client)
		t.topology = cluster
		t.tasks.Go(cluster.loadMap)
		return t, nil
	case *redis.Ring:
		return nil, errors.New("a *redis.Ring moves keys between servers when one fails, which brings deleted values back; use Redis Cluster")
	default:
		return nil, fmt.Errorf("cannot tell which servers a %T reaches; pass a *redis.Client or a *redis.ClusterClient", client)
	}
}

func newTransport(cfg Config, poolSize int) *Transport {
	cfg.Logger = cmp.Or(cfg.Logger, slog.New(slog.DiscardHandler))
	cfg.Counters = cmp.Or(cfg.Counters, new(stats.Counters))
	t := &Transport{cfg: cfg}
	t.life, t.end = context.WithCancel(context.Background())
	t.workers = tasks.NewPool(t.life, &t.tasks, idleWorkers)
	t.scans.taken = make(chan struct{}, between(1, poolSize/4, maxScans))
	return t
}

// Timeout is the one in the Config.
func (t *Transport) Timeout() time.Duration { return t.cfg.Timeout }

// WaitsForReplicas reports whether Durable calls do.
func (t *Transport) WaitsForReplicas() bool { return t.cfg.Replicas > 0 }

// IsSharded reports whether keys may live on different masters. If so, a command's
// keys must share a slot, and a script may publish only to a channel in that slot.
// With a plain client the answer can turn true at any moment. It never turns false.
func (t *Transport) IsSharded() bool { return t.isSharded.Load() }

// KeysPerCommand returns how many keys of any slots one command may have, up to most.
func (t *Transport) KeysPerCommand(most int) int {
	if t.IsSharded() {
		return 1
	}
	return most
}

// Owner names the master of key, without using the network. The one master of a plain client has the name "".
func (t *Transport) Owner(key string) (string, error) {
	m, err := t.topology.route(key)
	if err != nil {
		return "", err
	}
	return m.name, nil
}

// Owners returns the name of each master that owns slots, with one of them. On Cluster it looks at every slot.
func (t *Transport) Owners() map[string]int {
	named := make(map[string]int)
	for m, slot := range t.topology.owners() {
		named[m.name] = slot
	}
	return named
}

// RetireMasters forgets the masters that have been used and now own no slot, and returns their names.
func (t *Transport) RetireMasters() []string { return t.topology.retire() }

// IsRefusing reports whether a call about key would be refused now, without being sent.
func (t *Transport) IsRefusing(key string) bool {
	m, err := t.topology.route(key)
	return err != nil || m.breaker.Err() != nil
}

// ProbeBreakers makes every open breaker try its master now.
func (t *Transport) ProbeBreakers() {
	for _, m := range t.topology.used() {
		m.breaker.Probe()
	}
}

// ProbeMasters fails unless every master serves a read. Those that do have their breakers closed.
func (t *Transport) ProbeMasters(ctx context.Context) error {
	var ops []*Op
	for _, slot := range t.topology.owners() {
		ops = append(ops, Command("getex", t.cfg.ProbePrefix+format.SlotTag(slot)))
	}
	t.Do(ctx, Urgent|probing, ops...)
	return FirstError(ops)
}

// OpenBreakers counts the masters whose calls are being refused.
func (t *Transport) OpenBreakers() (open int) {
	for _, m := range t.topology.used() {
		if m.breaker.Err() != nil {
			open++
		}
	}
	return open
}

// Failures counts the exchanges that got no answer or an unexpected one, and the calls that found no master.
func (t *Transport) Failures() uint64 { return t.failures.Load() }

// Close fails all further calls, and waits up to the timeout for the exchanges under way.
func (t *Transport) Close() {
	t.end()
	for _, m := range t.topology.used() {
		m.breaker.Stop()
	}
	t.tasks.Close(t.cfg.Timeout)
}

// timeouts returns n times the timeout, and cannot overflow.
func (t *Transport) timeouts(n int) time.Duration {
	const year = 365 * 24 * time.Hour
	return time.Duration(n) * min(t.cfg.Timeout, year)
}

func between[T cmp.Ordered](low, value, high T) T { return max(low, min(value, high)) }
