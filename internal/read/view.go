package read

import (
	"context"
	"log/slog"
	"reflect"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/gorgecache/gorge/internal/flight"
	"github.com/gorgecache/gorge/internal/l1"
	"github.com/gorgecache/gorge/internal/l2"
	"github.com/gorgecache/gorge/internal/loading"
	"github.com/gorgecache/gorge/internal/logging"
	"github.com/gorgecache/gorge/internal/stats"
	"github.com/gorgecache/gorge/internal/tasks"
	"github.com/gorgecache/gorge/internal/values"
	"github.com/gorgecache/gorge/internal/waiters"
	"github.com/gorgecache/gorge/internal/write"
)

const (
	// maxAbandoned bounds the flights that go on though no caller waits for them.
	maxAbandoned = 256
	// maxRefreshes bounds the background loads. A refresh that finds no room is left to a later hit.
	maxRefreshes = 64
	// idleWorkers goroutines are kept for their grown stacks.
	idleWorkers = 64
)

// Config is what the read path needs of its node.
type Config struct {
	Memory *l1.Cache
	// Store is nil on a node without Redis.
	Store *l2.Store
	Sync  func(context.Context) error
	// Trust says for which entries Redis can be believed.
	Trust        func() write.Trust
	LeaseWaiters *waiters.List
	// HearsPeers reports whether beats are coming back, and Queued counts the writes that wait for replay.
	HearsPeers func() bool
	Queued     func() int
	// RemoveLoaded invalidates a key on all nodes, and reports whether it has. With inRedis it spares a value there that may have been Set.
	RemoveLoaded func(ctx context.Context, key string, inRedis bool) bool

	ReadDisabled bool
	// L1MaxBytes is 0 if L1 is bounded only by its number of items.
	L1MaxBytes   int64
	MaxKeyBytes  int
	PollInterval time.Duration
	// MaxLeaseWait is how long a flight waits for a lease before it loads without one.
	MaxLeaseWait time.Duration

	Counters  *stats.Counters
	Observers Observers
	Logger    *slog.Logger
	Units     *logging.Units
	// Life ends with the node, which then waits for Tasks.
	Life  context.Context
	Tasks *tasks.Group
}

// Observers hear of the operations that go past L1.
type Observers struct{ Fetch, FetchMany, Get, GetMany, Touch, Load, Refresh stats.Observer }

// A Node is what the views of one node share on the read path.
type Node struct {
	Config
	workers          *tasks.Pool
	refreshSlots     chan struct{}
	backgroundStores *semaphore.Weighted
	// auditsPaidUntil is when the audits so far would end, if each took an auditInterval.
	auditsPaidUntil atomic.Int64
	auditLoads      *semaphore.Weighted
	abandoned       flight.Abandoned
	loads           loading.Graph
	largeValues     largeValues
	// types holds a *typeState[T] for each typeID.
	types sync.Map
}

// NewNode returns a Node, whose goroutines end with Life.
func NewNode(cfg Config) *Node {
	n := &Node{
		Config:           cfg,
		workers:          tasks.NewPool(cfg.Life, cfg.Tasks, idleWorkers),
		refreshSlots:     make(chan struct{}, maxRefreshes),
		backgroundStores: semaphore.NewWeighted(backgroundRoom),
		auditLoads:       semaphore.NewWeighted(maxAuditLoads),
	}
	//guard:load-outlives-caller skip -> TestLoadGoesOnAfterItsOnlyCallerHasLeft
	n.abandoned.Limit = maxAbandoned
	return n
}

// Settings are the view options that the read path obeys. The root package documents them.
type Settings struct {
	Name               string
	KeyPrefix          string
	MaxStaleness       time.Duration
	L1TTL              time.Duration
	NegativeTTL        time.Duration
	Jitter             float64
	Refresh            bool
	RefreshWindow      time.Duration
	StaleIfError       time.Duration
	SoftTimeout        time.Duration
	LoadTimeout        time.Duration
	LoadBackoff        time.Duration
	MaxConcurrentLoads int // 0 for no limit
	InheritedTags      bool
	CopyOnRead         bool
	L1Disabled         bool
	MemoryOnly         bool
	HasSchemaVersion   bool
	Audit              Audit
	// AuditPatience is MaxStaleness, or the node's where that is endless for want of Redis.
	AuditPatience   time.Duration
	BackgroundStore bool
	// UsesRedis is false if L1 is the only tier.
	UsesRedis bool
}

// A View reads values of one type. Its methods take keys without the KeyPrefix, and names that have been checked.
type View[T any] struct {
	node   *Node
	shared *typeState[T]
	counts *stats.View
	// A hit whose draw is below auditBelow is audited.
	auditBelow uint64
	// readsL1 and readsRedis say whether a read may find its value in that tier.
	readsL1, readsRedis bool
	settings            Settings
	coder               *values.Coder[T]
	limiter             *loading.Limiter // nil for no limit
	warnings            warnings
	// gets are the view's own, since what counts as a miss depends on its settings.
	gets flight.Group[flightInfo, status[T]]
}

// A typeState is shared by the views whose values are alike, so that they can use each other's cached values and flights.
type typeState[T any] struct {
	// Each kind of flight has its own list, so that a later flight of one kind does not hide an earlier one of another.
	// Takeovers have stopped waiting for another node.
	fetches, refreshes, takeovers flight.Group[flightInfo, status[T]]
	failures                      loading.Failures
	// lastLookHit is set if Redis had all that the last flight asked it for.
	lastLookHit atomic.Bool
	warnings    typeWarnings
	audits      auditState
}

type typeID struct {
	typ        reflect.Type
	schema     uint64
	copyOnRead bool
	memoryOnly bool
}

// NewView returns a view of node.
func NewView[T any](node *Node, settings Settings, coder *values.Coder[T]) *View[T] {
	id := typeID{reflect.TypeFor[T](), coder.Schema(), settings.CopyOnRead, settings.MemoryOnly}
	shared, _ := node.types.LoadOrStore(id, new(typeState[T]))
	v := &View[T]{node: node, shared: shared.(*typeState[T]), settings: settings, coder: coder}
	v.counts = node.Counters.Views.Named(settings.Name)
	v.readsL1 = !settings.L1Disabled && !node.ReadDisabled
	v.readsRedis = settings.UsesRedis && !node.ReadDisabled
	v.setUpAudit()
	if settings.MaxConcurrentLoads > 0 {
		v.limiter = loading.NewLimiter(settings.MaxConcurrentLoads, &node.loads)
	}
	return v
}

func (n *Node) isClosed() bool { return n.Life.Err() != nil }

// wholeKey returns key with its prefix, in memory that the caller cannot change.
func (v *View[T]) wholeKey(key string) string {
	if v.settings.KeyPrefix == "" {
		//guard:own-key only arg 1 -> TestAKeyInAReusedBufferKeepsItsOwnValue/Fetch
		return strings.Clone(key)
	}
	return v.settings.KeyPrefix + key
}

// shortKey undoes wholeKey.
func (v *View[T]) shortKey(key string) string { return key[len(v.settings.KeyPrefix):] }
