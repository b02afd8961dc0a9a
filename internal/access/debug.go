package access

import (
	"context"

	"github.com/gorgecache/gorge/internal/l2"
	"github.com/gorgecache/gorge/internal/read"
	"github.com/gorgecache/gorge/internal/stats"
)

// Debug is what package gorgedebug sees of a node.
type Debug struct {
	// Store is nil without Redis.
	Store *l2.Store
	// Counters has the places for a record of the node's reads and writes.
	Counters *stats.Counters

	L1Disabled, ReadDisabled bool
	// Each is 0 if L1 has no such bound.
	L1MaxBytes, L1MaxItems int64

	// InL1 describes L1's entry for a whole key, or returns nil. That does not count as a read.
	InL1 func(key string) *read.Description
	// BelievesRedis is false for an entry that may be covered by a write which Redis lacks.
	BelievesRedis func(key string, tags []string) bool
	// Go runs task on a goroutine of its own, unless the node is closed. Close ends its context, and waits for it.
	Go func(task func(context.Context)) bool
}
