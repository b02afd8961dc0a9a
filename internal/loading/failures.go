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
	// IsShared is set if the load had the keys of several calls, so that Err may be the fault of any.
	IsShared bool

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
func (f *Failures) Add(key string, failure Failure) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.byKey == nil {
		f.byKey = make(map[string]Failure)
	}
	last, known := f.byKey[key]
	if !known && len(f.byKey) >= maxFailures {
		for other := range f.byKey {
			delete(f.byKey, other)
			break
		}
	}
	failure.inARow = last.inARow + 1
	f.byKey[key] = failure
	f.count.Store(int64(len(f.byKey)))
}

// Last returns key's last failure, if there is one.
func (f *Failures) Last(key string) (Failure, bool) {
	if f.count.Load() == 0 {
		return Failure{}, false
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	failure, known := f.byKey[key]
	return failure, known
}

// Forget ends key's run of failures.
func (f *Failures) Forget(key string) {
	if f.count.Load() == 0 {
		return
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	delete(f.byKey, key)
	f.count.Store(int64(len(f.byKey)))
}
