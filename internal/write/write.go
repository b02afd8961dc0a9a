// Package write takes a change to this node, to Redis and to the other nodes.
// It replays the change if Redis does not confirm it, and repairs it if Redis loses it.
package write

import (
	"context"
	"log/slog"
	"slices"
	"sync/atomic"
	"time"

	"github.com/gorgecache/gorge/internal/errs"
	"github.com/gorgecache/gorge/internal/l1"
	"github.com/gorgecache/gorge/internal/l2"
	"github.com/gorgecache/gorge/internal/stats"
	"github.com/gorgecache/gorge/internal/tasks"
	"github.com/gorgecache/gorge/internal/waiters"
	"github.com/gorgecache/gorge/invalidation"
)

// Config is what a Writer needs.
type Config struct {
	Memory *l1.Cache
	// Store is nil on a node without Redis.
	Store        *l2.Store
	LeaseWaiters *waiters.List
	Timeout      time.Duration
	// CheckInterval is how often Redis is asked whether it still has this node's writes.
	CheckInterval time.Duration
	Logger        *slog.Logger
	Counters      *stats.Counters
	// Life ends with the node, which then waits for Tasks.
	Life  context.Context
	Tasks *tasks.Group
}

// A Writer makes one node's writes. It is safe for concurrent use.
type Writer struct {
	cfg      Config
	watchers watchers

	queue     queue
	replayDue tasks.Signal
	// distrusts counts the calls of Distrust that have not been released.
	distrusts atomic.Int64

	journal  journal
	checkDue tasks.Signal
	// lostLate is set when a write turns out to be part of a loss that has been repaired already.
	lostLate atomic.Bool
}

// New returns a Writer, which replays and repairs in the background until Life ends.
func New(cfg Config) *Writer {
	w := &Writer{cfg: cfg, replayDue: tasks.NewSignal(), checkDue: tasks.NewSignal()}
	if cfg.Store != nil {
		cfg.Tasks.Go(w.replayUntilClosed)
		cfg.Tasks.Go(w.repairUntilClosed)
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
	names   []l2.Name
	observe Observe
	// send takes the write to Redis and the peers.
	send func(context.Context) l2.Report
	// keep is given the report of a write that is not confirmed whole.
	keep func(l2.Report)
}

// Invalidate removes what changes cover, as one write.
func (w *Writer) Invalidate(ctx context.Context, observe Observe, changes ...invalidation.Change) error {
	return w.invalidate(ctx, observe, l2.First, changes, w.enqueue)
}

// Offer is Invalidate for a caller that keeps the changes too. If they are
// not confirmed, and would fill the queue more than half, they are dropped.
func (w *Writer) Offer(ctx context.Context, observe Observe, changes ...invalidation.Change) (dropped bool, err error) {
	err = w.invalidate(ctx, observe, l2.First, changes, func(report l2.Report) {
		wasEmpty, taken := w.queue.offer(report.Outcomes)
		if wasEmpty && taken {
			w.beginReplay(report.Err)
		}
		dropped = !taken
	})
	return dropped, err
}

// Attempt is Invalidate for a caller that does its own replays. It passes open breakers, and queues nothing.
func (w *Writer) Attempt(ctx context.Context, observe Observe, changes ...invalidation.Change) error {
	return w.invalidate(ctx, observe, l2.Replay, changes, func(l2.Report) {})
}

func (w *Writer) invalidate(ctx context.Context, observe Observe, mode l2.Mode, changes []invalidation.Change, keep func(l2.Report)) error {
	names := l2.Names(changes...)
	send := func(ctx context.Context) l2.Report { return w.cfg.Store.Invalidate(ctx, mode, names) }
	return w.write(ctx, request{changes: changes, names: names, observe: observe, send: send, keep: keep})
}

// Set stores items under tags. The rejected keys, whose values cannot be stored, are invalidated with them.
func (w *Writer) Set(ctx context.Context, observe Observe, items []l2.Item, rejected, tags []string) error {
	keys := make([]string, len(items), len(items)+len(rejected))
	for i := range items {
		keys[i] = items[i].Key
	}
	change := invalidation.Keys(append(keys, rejected...)...)
	names := l2.Names(change)
	send := func(ctx context.Context) l2.Report { return w.cfg.Store.Set(ctx, names, items, tags) }
	return w.write(ctx, request{changes: []invalidation.Change{change}, names: names, observe: observe, send: send, keep: w.enqueue})
}

// write is the path of every change: to this node, to Redis and the peers, and then to the journal or the queue.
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

	began := w.queue.now()
	//guard:apply-before-send skip -> TestAddedTagInTheMiddleOfItsInvalidation/single/self
	//guard:watch-after-send replace with w.Apply(r.changes...) -> TestWatcherThatReadsAgainSeesTheNewValue
	w.applyQuietly(r.changes)
	report := r.send(ctx)
	// A write is replayed whole. Else an entry that it has removed could be rebuilt from one that it has not.
	confirmed := allConfirmed(report.Outcomes)
	if !confirmed {
		//guard:enqueue skip -> TestL2IsNotTrustedForARefusedWrite/single/Delete
		r.keep(report)
	}
	// Reads that ran beside send may have seen Redis as it was before.
	//guard:apply-after-send skip -> TestReadBesideOwnDelete/single
	w.Apply(r.changes...)
	if confirmed {
		w.remember(report.Outcomes, report.Scanned)
		w.settle(r.names, began, false)
	}
	w.heed(report)
	return w.unavailable(report.Err)
}

func allConfirmed(outcomes []l2.Outcome) bool {
	return !slices.ContainsFunc(outcomes, func(o l2.Outcome) bool { return o.Err != nil })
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
	//guard:close-cancels-writes replace arg 2 with func() {} -> TestCloseReplaysAWriteThatItCutShort/single
	stop := context.AfterFunc(w.cfg.Life, cancel)
	return ctx, func() {
		stop()
		cancel()
		w.cfg.Tasks.Leave()
	}, true
}
