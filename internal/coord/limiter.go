package coord

import (
	"context"
	"strings"
	"sync"
	"time"

	"github.com/gorgecache/gorge/internal/errs"
	"github.com/gorgecache/gorge/internal/tasks"
)

// maxWindows bounds the limiter's memory. Further keys are counted in Redis, one request at a time.
const maxWindows = 100_000

// A limiter counts requests in memory, and exchanges totals with Redis in the background.
//
// Only windows with new requests are exchanged, so an idle one costs nothing, and its total grows old.
// A request therefore waits for a new one: peers may have added to the total, or reset it.
type limiter struct {
	cfg     Config
	started time.Duration

	mu      sync.Mutex
	windows *table[window]
	// outage is set while no window at all can be exchanged.
	outage error
}

type window struct {
	// known is the total that Redis last gave, plus what is on its way there.
	known  int64
	unsent int64
	// heard is when that total came.
	heard time.Duration
	err   error
	// exchanging is set while the background exchange has the window, and is closed at its end.
	exchanging <-chan struct{}
	// refresh is set while a request's own exchange has the window.
	refresh *refresh
	// pauses counts the resets that are under way. No exchange starts meanwhile.
	pauses int
}

// A refresh is an exchange of one window, which its requests wait for.
type refresh struct {
	done  chan struct{}
	tally [1]Tally
}

func newLimiter(cfg Config) *limiter {
	return &limiter{cfg: cfg, started: cfg.Now(), windows: newTable[window](maxWindows)}
}

// count fills in request, unless there is no room for its window.
func (l *limiter) count(ctx context.Context, request *Tally) bool {
	l.mu.Lock()
	w, opened := l.windowOf(request)
	if w == nil || opened || !l.needsRefresh(&w.value) {
		defer l.mu.Unlock()
		return l.countIn(w, request)
	}
	// The request that starts a refresh travels with it. The others are counted after it.
	starts := w.value.refresh == nil
	if starts {
		w.value.unsent++
		l.startRefresh(key{strings.Clone(request.Key), request.Window}, w)
	}
	pending := w.value.refresh
	l.mu.Unlock()

	select {
	case <-pending.done:
	case <-ctx.Done():
		request.Err = ctx.Err()
		return true
	case <-l.cfg.Life.Done():
		request.Err = errs.ErrClosed
		return true
	}
	if starts {
		*request = pending.tally[0]
		return true
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	w, _ = l.windowOf(request)
	return l.countIn(w, request)
}

// windowOf returns the request's window, or nil if there is no room for it.
func (l *limiter) windowOf(request *Tally) (w *row[window], opened bool) {
	now := l.cfg.Now()
	k := key{request.Key, request.Window}
	if w := l.windows.live(k, now); w != nil {
		return w, false
	}
	err := l.outage
	if ended := l.windows.rows[k]; ended != nil && ended.value.err != nil {
		err = ended.value.err
	}
	w = l.windows.open(k, now, now+request.Window)
	if w != nil {
		// The peers may have been counting this key for as long as the node has run.
		w.value = window{heard: l.started, err: err}
	}
	return w, true
}

func (l *limiter) needsRefresh(w *window) bool {
	switch {
	case w.refresh != nil:
		return true
	case w.err != nil, w.exchanging != nil, w.pauses > 0:
		return false
	}
	//guard:refresh-old-total false -> TestSyncedRateLimitOfAnIdleNodeKeepsItsBound/single
	return l.cfg.Now()-w.heard > 2*l.cfg.RateLimitSync
}

func (l *limiter) countIn(w *row[window], request *Tally) bool {
	if w == nil {
		return false
	}
	request.Err = w.value.err
	if request.Err == nil {
		w.value.unsent++
		request.Count = w.value.known + w.value.unsent
		request.Remaining = w.ends - l.cfg.Now()
	}
	return true
}

// startRefresh runs on a goroutine of its own, so that the request that starts it can leave.
// If the node is closed it never ends, and its requests leave with Life.
func (l *limiter) startRefresh(k key, w *row[window]) {
	r := &refresh{done: make(chan struct{})}
	r.tally[0] = takeUnsent(k, w, l.cfg.Now())
	w.value.refresh = r
	l.cfg.Tasks.Go(func() {
		defer close(r.done)
		l.cfg.Redis.Tally(context.Background(), r.tally[:])
		l.mu.Lock()
		defer l.mu.Unlock()
		w.value.refresh = nil
		l.noteOutage(r.tally[0].Err)
		l.learn(w, r.tally[0])
	})
}

func (l *limiter) run() {
	for tasks.Sleep(l.cfg.Life, l.cfg.RateLimitSync, nil) {
		l.exchange()
	}
	l.exchange()
}

// exchange sends each window's new requests, and learns its total. Requests
// whose reply is lost are not sent again, so that none counts twice.
func (l *limiter) exchange() {
	done := make(chan struct{})
	defer close(done)
	tallies, windows := l.collect(done)
	if len(tallies) == 0 {
		return
	}
	l.cfg.Redis.Tally(context.Background(), tallies) // not Life: Close would drop the requests
	l.mu.Lock()
	defer l.mu.Unlock()
	l.noteOutage(tallies[0].Err)
	for i, w := range windows {
		w.value.exchanging = nil
		l.learn(w, tallies[i])
	}
}

func (l *limiter) collect(done <-chan struct{}) (tallies []Tally, windows []*row[window]) {
	l.mu.Lock()
	defer l.mu.Unlock()
	now := l.cfg.Now()
	for k, w := range l.windows.rows {
		if now >= w.ends {
			l.windows.remove(k)
			w.value.unsent = 0
		}
		// A window that failed is sent even when empty, to see whether Redis is back.
		idle := w.value.unsent == 0 && w.value.err == nil
		if idle || w.value.refresh != nil || w.value.pauses > 0 {
			continue
		}
		w.value.exchanging = done
		tallies = append(tallies, takeUnsent(k, w, now))
		windows = append(windows, w)
	}
	if len(tallies) == 0 {
		// With nothing to send, only the subscription can tell that Redis is gone, or back.
		l.outage = l.cfg.Trouble()
	}
	return tallies, windows
}

func takeUnsent(k key, w *row[window], now time.Duration) Tally {
	t := Tally{Key: k.name, Window: k.window, Remaining: w.ends - now, Requests: w.value.unsent}
	w.value.known += w.value.unsent
	w.value.unsent = 0
	return t
}

// noteOutage takes in the outcome of an exchange.
func (l *limiter) noteOutage(err error) {
	if l.cfg.Redis.IsSharded() {
		err = l.cfg.Trouble() // what failed may have been one master's alone
	}
	l.outage = err
}

// learn takes in Redis's answer for w.
func (l *limiter) learn(w *row[window], t Tally) {
	w.value.err = t.Err
	if t.Err != nil {
		return
	}
	now := l.cfg.Now()
	w.value.known = t.Count
	w.value.heard = now
	w.ends = now + min(t.Remaining, t.Window)
	l.outage = nil
}
