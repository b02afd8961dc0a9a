package loading

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/gorgecache/gorge/internal/l1"
)

const (
	// maxFailures bounds the table. Past it, a key chosen by chance is forgotten, and may be loaded sooner.
	maxFailures = 10_000

	// After freeFailures in a row, attempts are spaced out, twice as far each time.
	freeFailures = 3
	minPause     = 50 * time.Millisecond
	maxPause     = time.Second
)

// Failures remembers the keys whose last load failed. Its zero value is empty.
type Failures struct {
	count atomic.Int64

	mu    sync.Mutex
	byKey map[string]Failure
}

// A Failure is the last of a key's failed loads.
type Failure struct {
	Err error
	// Stamp is from before the load. With Tags, it tells whether a write has covered the key since.
	Stamp l1.Stamp
	Tags  []string
	// At is when the load failed.
	At time.Duration

	inARow int
}

// Pause is how long after the failure a stale value is served without another attempt.
func (f Failure) Pause() time.Duration {
	const maxDoublings = 8
	if f.inARow < freeFailures {
		return 0
	}
	return min(minPause<<min(f.inARow-freeFailures, maxDoublings), maxPause)
}

// Add notes a failure of key, which it keeps.
func (t *Failures) Add(key string, failure Failure) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.byKey == nil {
		t.byKey = make(map[string]Failure)
	}
	last, known := t.byKey[key]
	if !known && len(t.byKey) >= maxFailures {
		for other := range t.byKey {
			delete(t.byKey, other)
			break
		}
	}
	failure.inARow = last.inARow + 1
	t.byKey[key] = failure
	t.count.Store(int64(len(t.byKey)))
}

// Last returns key's last failure, if there is one.
func (t *Failures) Last(key string) (Failure, bool) {
	if t.count.Load() == 0 {
		return Failure{}, false
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	failure, known := t.byKey[key]
	return failure, known
}

// Forget ends key's run of failures.
func (t *Failures) Forget(key string) {
	if t.count.Load() == 0 {
		return
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	delete(t.byKey, key)
	t.count.Store(int64(len(t.byKey)))
}
