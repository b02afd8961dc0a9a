package coherence

import (
	"context"
	"errors"
	"testing"

	"github.com/gorgecache/gorge"
)

func (n *node) add(key, value string) bool {
	n.w.Helper()
	added, err := n.Add(n.w.Context(), key, value, long)
	n.w.must(err)
	return added
}

func TestAddThatLandsAfterItsReplayLoses(t *testing.T) {
	sharded(t, func(w *world) {
		a, b := w.node(), w.node()
		b.add("k", "warm") // Redis now has the script
		b.delete("k")
		w.wantErr(b.goFetch("k", failing(gorge.ErrNotFound)).wait(), gorge.ErrNotFound)
		store := a.link.HoldRequest(w.script("k", "straggler"))
		adding := w.goDo(func(ctx context.Context) error {
			_, err := a.Add(ctx, "k", "straggler", long)
			return err
		})
		store.Wait(w.T)
		adding.cancel()
		w.wantErr(adding.wait(), gorge.ErrUnavailable)
		a.rejoin()
		for _, n := range []*node{a, b} {
			n.sync()
			_, _ = n.Get(w.Context(), "k") // takes what Redis holds into L1
		}

		store.Release(w.T)
		for _, n := range []*node{a, b, w.nodeOn(w.redis)} {
			n.sync()
			value, err := n.Get(w.Context(), "k")
			if !errors.Is(err, gorge.ErrMiss) {
				w.Fatalf("a node has %q, %v", value, err)
			}
		}
	})
}

func TestSetThatAnAddOvertakesStillStores(t *testing.T) {
	sharded(t, func(w *world) {
		a, b := w.node(), w.node()
		set, store := a.holdSet("from Set")
		equal(w, "added", b.add("k", "from Add"), true)
		store.Release(w.T)
		w.must(set.wait())
		w.wantEverywhere("k", "from Set", a, b)
	})
}
