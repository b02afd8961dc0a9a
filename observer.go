package gorge

import (
	"context"
	"slices"
	"strings"

	"github.com/gorgecache/gorge/internal/stats"
)

// An Observer hears of the operations that take time, for histograms and
// traces. An L1 hit is not one of them. The packages gorgeprom and gorgeotel each provide one.
type Observer interface {
	// Start is called as an operation begins, and the function that it returns, if
	// not nil, as it ends. The operation runs under the context that it returns.
	// Both are called concurrently, and should be quick.
	Start(ctx context.Context, event Event) (context.Context, func(Outcome))
}

// An Op is a kind of operation. Its text suits a label. More may be added.
type Op string

// The operations that an [Observer] hears of.
const (
	// OpFetch, OpFetchMany and OpGet are the part of a read that goes past L1.
	OpFetch     Op = "fetch"
	OpFetchMany Op = "fetch_many"
	OpGet       Op = "get"
	// OpGetMany is OpGet for many keys, and OpTouch is reported only with Redis.
	OpGetMany Op = "get_many"
	OpTouch   Op = "touch"
	// OpLoad is a call of a loader, and OpRefresh is one in the background.
	OpLoad    Op = "load"
	OpRefresh Op = "refresh"
	// OpSet is also SetMany. It, OpAdd, OpTake and OpUpdate are reported only with Redis.
	OpSet            Op = "set"
	OpAdd            Op = "add"
	OpTake           Op = "take"
	OpUpdate         Op = "update"
	OpDelete         Op = "delete"
	OpInvalidateTags Op = "invalidate_tags"
	OpDeletePrefix   Op = "delete_prefix"
	OpClear          Op = "clear"
	OpInvalidate     Op = "invalidate"
	// OpRedis is one round trip. It may serve several calls, or the node's own beats.
	OpRedis Op = "redis"
)

// An Event describes an operation. Fields may be added.
type Event struct {
	Op        Op
	Namespace string
	// Key is the key, tag or prefix, if there is just one. It may be a secret.
	Key string
	// Count is the number of keys, tags or prefixes, or for OpRedis of commands.
	Count int
}

// An Outcome says how an operation ended. Fields may be added.
type Outcome struct {
	// Err may be [ErrNotFound] or [ErrMiss], which are answers and not failures.
	// A loader's or a codec's error may quote a value.
	Err error
	// Source is set for OpFetch and OpGet.
	Source Source
	Stale  bool
}

// observer returns what tells the node's observers of each operation of one kind, or nil if it has none.
func (n *Node) observer(op Op) stats.Observer {
	if len(n.opts.observers) == 0 {
		return nil
	}
	return func(ctx context.Context, key string, count int) (context.Context, stats.Finish) {
		event := Event{Op: op, Namespace: n.opts.namespace, Key: strings.Clone(key), Count: count}
		ends := make([]func(Outcome), len(n.opts.observers))
		for i, observer := range n.opts.observers {
			ctx, ends[i] = observer.Start(ctx, event)
		}
		return ctx, func(served stats.Served, err error) {
			for _, end := range slices.Backward(ends) {
				if end != nil {
					end(Outcome{Err: err, Source: Source(served.From), Stale: served.IsStale})
				}
			}
		}
	}
}
