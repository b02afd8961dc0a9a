package write

import (
	"context"
	"iter"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/gorgecache/gorge/internal/tasks"
	"github.com/gorgecache/gorge/invalidation"
)

// Past either bound, the changes that a watcher has yet to read become one KindAll.
const (
	maxUnread      = 4096
	maxUnreadBytes = 4 << 20
)

// Watch yields the changes that apply from now on, until ctx or Life ends or the reader stops.
func (w *Writer) Watch(ctx context.Context) iter.Seq[invalidation.Change] {
	return w.watchers.watch(ctx, w.cfg.Life, w.untilSilent, max(w.cfg.MaxStaleness/2, time.Millisecond))
}

// untilSilent is the time until no beat has come back for MaxStaleness.
func (w *Writer) untilSilent() time.Duration {
	return w.cfg.Memory.Beat() + w.cfg.MaxStaleness - w.cfg.Memory.Now()
}

// watchers are the callers of Watch. The zero value has none.
type watchers struct {
	count atomic.Int64 // spares a node that nobody watches the lock

	mu  sync.RWMutex
	all []*watcher
}

// watch also yields KindAll once untilSilent has run out, since other nodes may be writing, and again after each reminder.
func (ws *watchers) watch(ctx, life context.Context, untilSilent func() time.Duration, reminder time.Duration) iter.Seq[invalidation.Change] {
	reader := &watcher{arrived: tasks.NewSignal()}
	ws.add(reader)
	nextReminder := time.Now().Add(reminder)
	ctx, cancel := context.WithCancel(ctx)
	stop := context.AfterFunc(life, cancel)
	context.AfterFunc(ctx, func() {
		stop()
		ws.remove(reader)
	})
	return func(yield func(invalidation.Change) bool) {
		defer cancel()
		for ctx.Err() == nil && life.Err() == nil {
			change, ok := reader.pop()
			//guard:watch-in-a-partition replace arg 1 with time.Hour -> TestWatchSaysThatAnythingMayHaveChangedWhileTheNodeIsCutOff
			untilReminder := max(untilSilent(), time.Until(nextReminder))
			switch {
			case ok:
			case untilReminder <= 0:
				change = invalidation.Change{Kind: invalidation.KindAll}
				nextReminder = time.Now().Add(reminder)
			default:
				tasks.Sleep(ctx, untilReminder, reader.arrived)
				continue
			}
			if !yield(change) {
				return
			}
		}
	}
}

func (ws *watchers) add(reader *watcher) {
	ws.mu.Lock()
	defer ws.mu.Unlock()
	ws.all = append(ws.all, reader)
	ws.count.Add(1)
}

func (ws *watchers) remove(reader *watcher) {
	ws.mu.Lock()
	defer ws.mu.Unlock()
	ws.all = slices.DeleteFunc(ws.all, func(other *watcher) bool { return other == reader })
	ws.count.Add(-1)
}

func (ws *watchers) notify(changes []invalidation.Change) {
	if ws.count.Load() == 0 {
		return
	}
	ws.mu.RLock()
	defer ws.mu.RUnlock()
	for _, change := range changes {
		change = cloneChange(change)
		for _, reader := range ws.all {
			reader.push(change)
		}
	}
}

// cloneChange copies the names, which are a caller's or part of a message.
func cloneChange(change invalidation.Change) invalidation.Change {
	clone := invalidation.Change{Kind: change.Kind}
	if change.Kind == invalidation.KindAll {
		return clone
	}
	clone.Names = make([]string, len(change.Names))
	for i, name := range change.Names {
		clone.Names[i] = strings.Clone(name)
	}
	return clone
}

// A watcher holds the changes that one reader has yet to take.
type watcher struct {
	arrived tasks.Signal

	mu     sync.Mutex
	unread []invalidation.Change
	bytes  int
}

func (r *watcher) push(change invalidation.Change) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if len(r.unread) >= maxUnread || r.bytes > maxUnreadBytes {
		r.unread = nil
		r.bytes = 0
		change = invalidation.Change{Kind: invalidation.KindAll}
	}
	r.unread = append(r.unread, change)
	r.bytes += sizeOf(change)
	r.arrived.Set()
}

// pop returns the oldest unread change.
func (r *watcher) pop() (invalidation.Change, bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if len(r.unread) == 0 {
		return invalidation.Change{}, false
	}
	change := r.unread[0]
	r.unread[0] = invalidation.Change{}
	r.unread = r.unread[1:]
	r.bytes -= sizeOf(change)
	change.Names = slices.Clone(change.Names) // all watchers were given the same slice
	return change, true
}

func sizeOf(change invalidation.Change) (bytes int) {
	const stringHeader = 16
	for _, name := range change.Names {
		bytes += stringHeader + len(name)
	}
	return bytes
}
