package tasks

import (
	"time"

	"github.com/gorgecache/gorge/internal/random"
)

// A Backoff spaces out attempts to reach Redis. Its zero value starts at the shortest delay.
type Backoff struct{ last time.Duration }

// Next returns a delay that doubles from 10 ms to half a second, less a random
// share, so that the nodes of a fleet do not all return at once.
func (b *Backoff) Next() time.Duration {
	b.last = min(max(2*b.last, 10*time.Millisecond), 500*time.Millisecond)
	return b.last - random.Below(b.last/2)
}
