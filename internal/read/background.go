package read

import (
	"context"
	"time"
)

// Under WithBackgroundStore a loaded value goes to L1 and the callers first, and to Redis afterwards. That is as safe as the
// other order. Redis still refuses the value if a write has changed its token, and that write's message evicts it from L1.

// The stores that no caller waits for share backgroundRoom. Each takes the most of these three, so
// there are at most 256 of them, with 4,096 keys or 64 MiB.
const (
	backgroundRoom = 4096
	roomPerStore   = 16
	roomPerKey     = 1
	bytesPerRoom   = 16 << 10
)

// enterBackground reports whether the store of entries may wait until their callers have them. If so, it ends with leave.
func (a *attempt[T]) enterBackground(entries []entry[T]) (leave func(), mayWait bool) {
	if !a.view.settings.BackgroundStore || a.isRefresh {
		return nil, false
	}
	bytes := 0
	for i := range entries {
		if entries[i].to == evictOld {
			return nil, false // the caller's next read must not find the value that its loader has replaced
		}
		bytes += len(entries[i].encoded)
	}
	room := int64(max(roomPerStore, roomPerKey*len(entries), bytes/bytesPerRoom))
	stores := a.node.backgroundStores
	return func() { stores.Release(room) }, stores.TryAcquire(room)
}

// storeAfterwards stores entries that have been delivered, and takes those that Redis refuses out of L1 again.
func (a *attempt[T]) storeAfterwards(entries []entry[T], got *answer[T]) {
	a.store(entries, got)
	for i := range entries {
		//guard:refused-store-leaves-l1 false -> TestABackgroundStoreThatIsRefusedLeavesL1
		if item := entries[i].result.cached; entries[i].to == refused {
			a.node.Memory.Drop(item.Key, item.Stamp)
		}
	}
}

// AwaitStores waits, for at most patience, for the stores that no caller waits for. From then on there are none.
func (n *Node) AwaitStores(patience time.Duration) {
	ctx, cancel := context.WithTimeout(n.Life, patience)
	defer cancel()
	_ = n.backgroundStores.Acquire(ctx, backgroundRoom) // a value that Redis does not get is only loaded again
}
