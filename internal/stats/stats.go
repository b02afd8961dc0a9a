// Package stats is how the parts of a node report what they do. The root package passes that on to Stats, Metrics and Observers.
package stats

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/gorgecache/gorge/internal/activity"
)

// Counters are a node's counts, but for those that L1 and the transport keep.
type Counters struct {
	// Views has the counts by view. What it counts is not counted again here, unless Metrics follows it.
	Views Views

	L1Misses, L2Hits, L2Misses, Loads, LoadErrors Counter
	// These three hear of each event, and may be nil.
	OnL1Hit                 func()
	OnL2HitTime, OnLoadTime func(time.Duration)
	// These two are nil until package gorgedebug asks for them.
	BusyKeys atomic.Pointer[activity.Ranking]
	Writes   atomic.Pointer[activity.WriteLog]

	LoadsCancelled, LoadsHeldBack atomic.Uint64
	LoadsRunning, LoadsWaiting    atomic.Int64
	Refreshes, UncacheableValues  atomic.Uint64

	InvalidationsSent, InvalidationsReceived atomic.Uint64

	L1DropsOnSubscribe, L1DropsOnBadMessage, L1DropsOnFailover atomic.Uint64

	UnexpectedReplies, RedisLosses, WritesRepaired atomic.Uint64

	// Warned holds the warnings about values that the node has logged, whichever view met them.
	Warned sync.Map
}

// A Counter is one that the user's Metrics can follow.
type Counter struct {
	atomic.Uint64
	// OnInc may be nil.
	OnInc func()
}

// Inc adds one.
func (c *Counter) Inc() {
	c.Add(1)
	if c.OnInc != nil {
		c.OnInc()
	}
}
