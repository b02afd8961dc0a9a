package read

import (
	"context"
	"log/slog"
	"reflect"
	"sync"
	"sync/atomic"
	"time"

	"github.com/gorgecache/gorge/internal/codec"
	"github.com/gorgecache/gorge/internal/flight"
	"github.com/gorgecache/gorge/internal/l1"
	"github.com/gorgecache/gorge/internal/l2"
	"github.com/gorgecache/gorge/internal/loading"
	"github.com/gorgecache/gorge/internal/stats"
	"github.com/gorgecache/gorge/internal/tasks"
	"github.com/gorgecache/gorge/internal/ttl"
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

	L1Disabled, ReadDisabled bool
	// MeasuresHeap is set if L1 is bounded by bytes.
	MeasuresHeap bool
	MaxKeyBytes  int
	LeaseTTL     time.Duration
	PollInterval time.Duration
	// LeasePatience is how long a flight waits for a lease before it loads without one.
	LeasePatience time.Duration

	Counters *stats.Counters
	Metrics  Metrics // may be nil
	Observe  Observe // may be nil
	Logger   *slog.Logger
	// Life ends with the node, which then waits for Tasks.
	Life  context.Context
	Tasks *tasks.Group
}

// A Node is what the views of one node share on the read path.
type Node struct {
	Config
	workers      *tasks.Pool
	refreshSlots chan struct{}
	abandoned    flight.Abandoned
	loads        loading.Graph
	// forms holds a *form[T] for each formID.
	forms sync.Map
}

// NewNode returns a Node, whose goroutines end with Life.
func NewNode(cfg Config) *Node {
	n := &Node{
		Config:       cfg,
		workers:      tasks.NewPool(cfg.Life, cfg.Tasks, idleWorkers),
		refreshSlots: make(chan struct{}, maxRefreshes),
	}
	//guard:load-outlives-caller skip -> TestLoadGoesOnAfterItsOnlyCallerHasLeft
	n.abandoned.Limit = maxAbandoned
	return n
}

// Settings are the view options that the read path obeys. The root package documents them.
type Settings struct {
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
}

// A View reads values of one type. Its methods take keys without the KeyPrefix, and names that have been checked.
type View[T any] struct {
	node     *Node
	form     *form[T]
	settings Settings
	coder    *codec.Coder[T]
	limiter  *loading.Limiter // nil for no limit

	warnedOfKeys, warnedOfTags atomic.Bool
}

// A form is shared by the views whose values are alike, so that they can use each other's records and flights.
type form[T any] struct {
	// Refreshes, and flights that have stopped waiting for another node, are listed
	// apart from the rest, since few callers join them and no later flight should hide them.
	flights, refreshes, takeovers flight.Group[terms, status[T]]
	failures                      loading.Failures
	// lastLookHit is set if Redis had all that the last flight asked it for.
	lastLookHit atomic.Bool
	// spareAttempts holds those that have ended on their caller's goroutine.
	spareAttempts sync.Pool
}

type formID struct {
	typ        reflect.Type
	schema     uint64
	copyOnRead bool
}

// NewView returns a view of node.
func NewView[T any](node *Node, settings Settings, coder *codec.Coder[T]) *View[T] {
	if node.Store == nil {
		settings.MaxStaleness = ttl.Forever // there is no message to miss
	}
	id := formID{reflect.TypeFor[T](), coder.Schema(), settings.CopyOnRead}
	shared, _ := node.forms.LoadOrStore(id, new(form[T]))
	v := &View[T]{node: node, form: shared.(*form[T]), settings: settings, coder: coder}
	if settings.MaxConcurrentLoads > 0 {
		v.limiter = loading.NewLimiter(settings.MaxConcurrentLoads, &node.loads)
	}
	return v
}

// keepsNothing reports whether every Fetch is to call its loader.
func (n *Node) keepsNothing() bool { return n.ReadDisabled || n.L1Disabled && n.Store == nil }

func (n *Node) closed() bool { return n.Life.Err() != nil }
