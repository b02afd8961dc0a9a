package read

import (
	"sync"
	"time"

	"github.com/gorgecache/gorge/internal/logging"
)

// A value stays out of L1 if it is over both of these, since it would push out thousands of small ones.
const (
	largeValueBytes = 1 << 20
	largeValueShare = 64 // 1/64 of L1
)

// A key is busy if it is read busyReads times within busyPeriod. So many keys are watched at once.
const (
	busyReads   = 10
	busyPeriod  = time.Minute
	watchedKeys = 256
)

// fitsInL1 takes a value's encoded size and the heap that it holds.
func (n *Node) fitsInL1(encoded, heap int64) bool {
	return encoded <= max(largeValueBytes, n.L1MaxBytes/largeValueShare) && (n.L1MaxBytes == 0 || heap < n.L1MaxBytes)
}

// largeValues counts the reads of values that do not fit in L1, each of which is a download or a load.
type largeValues struct {
	warning logging.Once

	mu    sync.Mutex
	since time.Duration
	reads map[string]int
}

func (l *largeValues) noteRead(n *Node, key string, bytes int64) {
	now := n.Memory.Now()
	l.mu.Lock()
	if l.reads == nil || now-l.since > busyPeriod || len(l.reads) == watchedKeys {
		l.reads = make(map[string]int)
		l.since = now
	}
	l.reads[key]++
	isBusy := l.reads[key] >= busyReads
	l.mu.Unlock()
	if isBusy {
		l.warning.Warn(n.Logger, "gorge: a value that is read often is too large for L1, so each read goes to Redis or the loader; "+
			"raise WithL1MaxBytes to 64 times its size, or split it", "bytes", bytes)
	}
}
