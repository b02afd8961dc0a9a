package write_test

import (
	"context"
	"testing"
	"time"

	"github.com/gorgecache/gorge/internal/memredis"
	"github.com/gorgecache/gorge/internal/script"
	"github.com/gorgecache/gorge/invalidation"
)

func TestMain(m *testing.M) { script.Main(m) }

const maxStaleness = 5 * time.Second // the default

// refuseWrites makes Redis refuse all that the node could write with, and go on answering its lookups.
func refuseWrites(n *script.Node) (heal func()) {
	return n.Reject(script.Request("a write", func(c memredis.Command) bool { return c.IsScript() || c.Name() == "unlink" }), "ERR refused")
}

// unsent makes a write under a context that has ended. Nothing is sent, so the write goes straight into the queue.
func unsent(n *script.Node, change invalidation.Change) *script.Call {
	return n.Try("a write that is not sent", func(ctx context.Context) error {
		ended, cancel := context.WithCancel(ctx)
		cancel()
		return n.Cache.Invalidate(ended, change)
	})
}
