package coherence

import (
	"context"
	"fmt"
	"iter"
	"testing"

	"github.com/gorgecache/gorge/invalidation"
)

// watch returns a function that waits for the node's next change.
func (n *node) watch() (next func() invalidation.Change) {
	ctx, cancel := context.WithTimeout(n.w.Context(), patience)
	pull, stop := iter.Pull(n.Watch(ctx))
	n.w.Cleanup(func() {
		cancel()
		stop()
	})
	return func() invalidation.Change {
		n.w.Helper()
		change, ok := pull()
		equal(n.w, "there is another change", ok, true)
		return change
	}
}

func TestWatchYieldsOwnAndOtherNodesWrites(t *testing.T) {
	sharded(t, func(w *world) {
		want := map[string]invalidation.Change{
			deleteKey.name: invalidation.Keys("k"), setKey.name: invalidation.Keys("k"), invalidateTag.name: invalidation.Tags("t"),
			deletePrefix.name: invalidation.Prefixes("k"), clearAll.name: {Kind: invalidation.KindAll},
		}
		w.eachWrite(func(w *world, change write) {
			a, b, alone := w.node(), w.node(), w.start(nil)
			own, peer, local := a.watch(), b.watch(), alone.watch()
			a.apply(change)
			alone.apply(change)
			for _, next := range []func() invalidation.Change{own, peer, local} {
				equal(w, "the change", fmt.Sprint(next()), fmt.Sprint(want[change.name]))
			}
		})
	})
}
