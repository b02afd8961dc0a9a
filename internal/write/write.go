// Package write takes a change to this node, to Redis and to the other nodes.
// It replays the change if Redis does not confirm it, and repairs it if Redis loses it.
package write

import (
	"context"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/gorgecache/gorge/internal/errs"
	"github.com/gorgecache/gorge/internal/format"
	"github.com/gorgecache/gorge/internal/l1"
	"github.com/gorgecache/gorge/internal/l2"
	"github.com/gorgecache/gorge/internal/ledger"
	"github.com/gorgecache/gorge/internal/peers"
	"github.com/gorgecache/gorge/internal/stats"
	"github.com/gorgecache/gorge/internal/tasks"
	"github.com/gorgecache/gorge/internal/transport"
	"github.com/gorgecache/gorge/internal/waiters"
	"github.com/gorgecache/gorge/invalidation"
)

// Config is what a Writer needs.
type Config struct {
	Memory *l1.Cache
	// These three are nil on a node without Redis.
	Store    *l2.Store
	Redis    *transport.Transport
	Listener *peers.Listener

	LeaseWaiters *waiters.List
	Timeout      time.Duration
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
	markers  markers

	replayDue, checkDue, checked tasks.Signal
	// distrusts counts the calls of Distrust that have not been released.
	distrusts atomic.Int64
	// gaps counts the calls of Gap.
	gaps atomic.Uint64
}

// New returns a Writer, which replays and repairs in the background until Life ends.
func New(cfg Config) *Writer {
	w := &Writer{
		cfg: cfg, ledger: ledger.New(), markers: markers{store: cfg.Store, redis: cfg.Redis},
		replayDue: tasks.NewSignal(), checkDue: tasks.NewSignal(), checked: tasks.NewSignal(),
	}
	if cfg.Store != nil {
		cfg.Tasks.Go(w.replayUntilClosed)
		cfg.Tasks.Go(w.checkUntilClosed)
	}
	return w
}

// Observe is called as a write begins, and finish as it ends. Close waits for both. It may be nil.
type Observe func(context.Context) (_ context.Context, finish func(error))

func (o Observe) begin(ctx context.Context) (_ context.Context, finish func(error)) {
	if o == nil {
		return ctx, func(error) {}
	}
	return o(ctx)
}

// A request is one call's write.
type request struct {
	changes []invalidation.Change
	cause   ledger.Cause
	observe Observe
	// send makes an attempt at the write.
	send func(context.Context, []ledger.Outcome) report
	// keep is given the report of a write that is not confirmed whole.
	keep func(report)
}

// write is the path of every change. Stage 2 has three of its own: see attempt.run.
func (w *Writer) write(ctx context.Context, r request) (err error) {
	ctx, leave, open := w.enter(ctx)
	if !open {
		return errs.ErrClosed
	}
	defer leave()
	ctx, finish := r.observe.begin(ctx)
	defer func() { finish(err) }()
	if w.cfg.Store == nil {
		w.Apply(r.changes...)
		return nil
	}
	began := w.ledger.Queue.Now()

	// 1. Evict from this node's L1.
	//guard:apply-before-send skip -> read.TestAddedTagInTheMiddleOfItsInvalidation/self
	//guard:watch-after-send replace with w.Apply(r.changes...) -> TestWatcherThatReadsAgainSeesTheNewValue
	w.applyQuietly(r.changes)

	// 2. Change Redis, and tell the other nodes.
	result := r.send(ctx, outcomesFor(format.Names(r.changes...)))

	// 3. If any of it is unconfirmed, queue all of it for replay. Else an entry that it has removed could be rebuilt from one that it has not.
	confirmed := result.isConfirmed()
	if !confirmed {
		//guard:enqueue skip -> write.TestL2IsNotTrustedForARefusedWrite/Delete
		r.keep(result)
	}

	// 4. Evict again. Reads that ran beside stage 2 may have seen Redis as it was before.
	//guard:apply-after-send skip -> TestAReadBesideItsOwnNodesDeleteIsNotKept
	w.Apply(r.changes...)

	// 5. If it is confirmed, remember it, in case Redis loses it.
	if confirmed {
		w.confirm(result, began, r.cause)
	}
	return w.unavailable(result.err)
}

// confirm follows a write that Redis has confirmed, and that has been applied here.
func (w *Writer) confirm(r report, began ledger.Moment, cause ledger.Cause) {
	names := namesOf(r.outcomes)
	w.cfg.Counters.InvalidationsSent.Add(uint64(len(names)))
	w.beginRepair(w.ledger.Confirm(names, r.marks, w.cfg.Memory.Now()))
	if w.ledger.Queue.Settle(names, began, cause) {
		w.cfg.Logger.Info("gorge: all waiting writes have reached Redis")
	}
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
