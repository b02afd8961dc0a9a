package gorge

import (
	"context"
	"time"

	"github.com/gorgecache/gorge/internal/access"
	"github.com/gorgecache/gorge/internal/l2"
	"github.com/gorgecache/gorge/internal/read"
)

// debugAccess gives package gorgedebug its way into a node. Without Redis, store is nil.
func (n *Node) debugAccess(store *l2.Store, maxStaleness time.Duration) access.Debug {
	return access.Debug{
		Store:         store,
		Counters:      n.counters,
		L1Disabled:    n.opts.l1Disabled,
		ReadDisabled:  n.opts.readDisabled,
		L1MaxBytes:    n.opts.l1MaxBytes,
		L1MaxItems:    n.opts.l1MaxItems,
		InL1:          func(key string) *read.Description { return n.reader.Describe(key, maxStaleness) },
		BelievesRedis: func(key string, tags []string) bool { return n.writer.Trust().Believes(key, tags) },
		Go:            func(task func(context.Context)) bool { return n.tasks.Go(func() { task(n.life) }) },
	}
}
