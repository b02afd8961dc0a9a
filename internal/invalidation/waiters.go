package invalidation

import (
	"slices"
	"sync"

	"github.com/gorgecache/gorge/internal/tasks"
)

// Waiters lists who waits for a lease or a lock, by its name. Its zero value is empty.
type Waiters struct {
	mu      sync.Mutex
	signals map[string][]tasks.Signal
}

// Watch sets signal whenever name is woken, until Unwatch.
func (w *Waiters) Watch(name string, signal tasks.Signal) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.signals == nil {
		w.signals = make(map[string][]tasks.Signal)
	}
	w.signals[name] = append(w.signals[name], signal)
}

// Unwatch undoes Watch.
func (w *Waiters) Unwatch(name string, signal tasks.Signal) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.signals[name] = slices.DeleteFunc(w.signals[name], func(s tasks.Signal) bool { return s == signal })
	if len(w.signals[name]) == 0 {
		delete(w.signals, name)
	}
}

// Wake sets the signals that watch names.
func (w *Waiters) Wake(names ...string) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, name := range names {
		for _, signal := range w.signals[name] {
			signal.Set()
		}
	}
}
