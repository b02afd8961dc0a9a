package write

import (
	"context"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/gorgecache/gorge/internal/errs"
	"github.com/gorgecache/gorge/internal/l1"
	"github.com/gorgecache/gorge/internal/l2"
	"github.com/gorgecache/gorge/internal/ledger"
	"github.com/gorgecache/gorge/internal/peers"
	"github.com/gorgecache/gorge/internal/stats"
	"github.com/gorgecache/gorge/internal/tasks"
	"github.com/gorgecache/gorge/internal/transport"
	"github.com/gorgecache/gorge/internal/waiters"
)

// Config is what a Writer needs.
type Config struct {
	Memory       *l1.Cache
	LeaseWaiters *waiters.List
	Timeout      time.Duration
	// MaxStaleness is ttl.Longest on a node without Redis, which has no message to miss.
	MaxStaleness time.Duration
	Logger       *slog.Logger
	Counters     *stats.Counters
	// Life ends with the node, which then waits for Tasks.
	Life  context.Context
	Tasks *tasks.Group
}

// A Writer makes one node's writes. It is safe for concurrent use.
type Writer struct {
	cfg      Config
	watchers watchers
	ledger   *ledger.Ledger
	// distrusts counts the calls of Distrust that have not been released.
	distrusts atomic.Int64

	// The rest is set by Connect.
	store    *l2.Store
	redis    *transport.Transport
	channel  *l2.Channel
	listener *peers.Listener
	markers  markerTable

	replayDue, checkDue, checked tasks.Signal
	// messageGaps counts the calls of MissedMessages.
	messageGaps atomic.Uint64
}

// New returns a Writer for a node without Redis, whose writes only change its L1.
func New(cfg Config) *Writer {
	return &Writer{cfg: cfg, ledger: ledger.New(), replayDue: tasks.NewSignal(), checkDue: tasks.NewSignal(), checked: tasks.NewSignal()}
}

// Connect gives a new Writer its Redis. It then replays and repairs in the background until Life ends.
func (w *Writer) Connect(store *l2.Store, listener *peers.Listener) {
	w.store = store
	w.redis = store.Redis
	w.channel = store.Channel
	w.listener = listener
	w.markers.store = store
	w.cfg.Tasks.Go(w.replayUntilClosed)
	w.cfg.Tasks.Go(w.checkUntilClosed)
}

func (w *Writer) unavailable(cause error) error {
	return errs.Unavailable(cause, w.cfg.Life.Err() != nil)
}

// enter makes Close cut the write short and wait for it, so that it cannot be queued after the last replay.
func (w *Writer) enter(ctx context.Context) (_ context.Context, leave func(), open bool) {
	if !w.cfg.Tasks.Enter() {
		return nil, nil, false
	}
	ctx, cancel := context.WithCancel(ctx)
	//guard:close-cancels-writes replace arg 2 with func() {} -> write.TestCloseReplaysAWriteThatItCutShort
	stop := context.AfterFunc(w.cfg.Life, cancel)
	return ctx, func() {
		stop()
		cancel()
		w.cfg.Tasks.Leave()
	}, true
}
