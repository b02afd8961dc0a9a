package coherence

import (
	"context"
	"errors"
	"slices"
	"sync/atomic"
	"testing"

	"github.com/redis/go-redis/v9"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/integration/redistest"
)

// warm has the master of "k" load the scripts of a Set, so that one held in a trap will run.
func (w *world) warm() {
	w.Helper()
	n := w.nodeOn(w.redis)
	n.set("k", "warm")
	n.delete("k")
}

// holdSet begins a Set of "k", and stops it between its two round trips.
func (n *node) holdSet(value string) (*call, *redistest.Trap) {
	n.w.Helper()
	store := n.link.HoldRequest(n.w.script("k", value))
	set := n.goSet("k", value)
	store.Wait(n.w.T)
	return set, store
}

// timeOutSet returns a Set of "k" that is still in the network, from a node that cannot replay it as a Delete.
func (w *world) timeOutSet(value string) (*node, *redistest.Trap) {
	w.Helper()
	w.warm()
	a := w.node(quick)
	// Only the script that deletes takes the name of its publishing command as an argument.
	a.link.Reject(func(c redistest.Command) bool {
		return slices.Contains(c, "PUBLISH") || slices.Contains(c, "SPUBLISH")
	}, "ERR no replay")
	a.link.Reject(redistest.Repeats(w.script("k", value)), "ERR no second try")
	set, store := a.holdSet(value)
	w.wantErr(set.wait(), gorge.ErrUnavailable)
	return a, store
}

func TestTimedOutSetLosesToLaterWrite(t *testing.T) {
	sharded(t, func(w *world) {
		later := map[string]func(b *node) (leaves string){
			"Delete":      func(b *node) string { b.delete("k"); return miss },
			"Set":         func(b *node) string { b.set("k", "new"); return "new" },
			"DeleteFetch": func(b *node) string { b.delete("k"); b.wantLoad("k", "new"); return "new" },
		}
		for name, write := range later {
			w.run(name, func(w *world) {
				b := w.node()
				a, store := w.timeOutSet("straggler")
				leaves := write(b)
				store.Release(w.T)
				w.wantEverywhere("k", leaves, b)
				a.want("k", miss)
			})
		}
	})
}

func TestTimedOutSetLandsInsideAnotherSet(t *testing.T) {
	sharded(t, func(w *world) {
		b := w.node()
		_, earlier := w.timeOutSet("straggler")
		set, later := b.holdSet("newer")
		earlier.Release(w.T)
		later.Release(w.T)
		w.must(set.wait())
		w.wantEverywhere("k", "newer", b)
	})
}

// Only a write may overtake a Set. A load that ends between its round trips must leave it its token.
func TestSetOutlivesALoadInside(t *testing.T) {
	sharded(t, func(w *world) {
		loaders := map[string]loader{
			"stores": returning("old"),
			"fails":  failing(errSource),
			"expires": func(ctx context.Context) (string, error) {
				gorge.SetTTL(ctx, brief)
				return "old", nil
			},
		}
		for name, load := range loaders {
			w.run(name, func(w *world) {
				w.warm()
				a, b := w.node(), w.node()
				slow := a.block("k", load)
				set, store := b.holdSet("newer")
				if err := slow.finish(); !errors.Is(err, errSource) {
					w.must(err)
				}
				outlast(brief)
				store.Release(w.T)
				w.must(set.wait())
				w.wantEverywhere("k", "newer", a, b)
			})
		}
	})
}

func TestSetThatLosesToEvictionStillPublishes(t *testing.T) {
	sharded(t, func(w *world) {
		a, b := w.node(), w.node()
		a.set("k", "old")
		b.sync()
		b.want("k", "old")
		set, store := a.holdSet("newer")
		w.must(w.redis.Del(w.Context(), w.entryKey("k")).Err())
		store.Release(w.T)
		w.must(set.wait())
		w.wantEverywhere("k", miss, a, b)
	})
}

func TestAddLosesToAWriteInside(t *testing.T) {
	sharded(t, func(w *world) {
		a, b := w.node(), w.node()
		store := a.link.HoldRequest(w.script("k", "second"))
		var added bool
		add := w.goDo(func(ctx context.Context) (err error) {
			added, err = a.Add(ctx, "k", "second", long)
			return err
		})
		store.Wait(w.T)
		b.set("k", "first")
		store.Release(w.T)
		w.must(add.wait())
		equal(w, "added", added, false)
		w.wantEverywhere("k", "first", a, b)
	})
}

// derail breaks the connection under the first command that matches, before it has run.
// The function that it returns delivers that command, as a network may long after.
func (n *node) derail(match redistest.Match) (land func()) {
	var caught atomic.Bool
	n.link.Reject(func(c redistest.Command) bool { return match(c) && !caught.Swap(true) }, "ERR derailed")
	broken := n.link.DropReply(match)
	return func() {
		n.w.Helper()
		var args []any
		for _, arg := range broken.Wait(n.w.T) {
			args = append(args, arg)
		}
		if err := n.w.redis.Do(n.w.Context(), args...).Err(); !errors.Is(err, redis.Nil) {
			n.w.must(err)
		}
	}
}

// A command that creates a token is sent again after a broken connection. When its first
// attempt lands after a write, it must not bring back the token that the write removed.
func TestResentClaimDoesNotReviveItsToken(t *testing.T) {
	each(t, func(w *world) {
		load := func(w *world, claim redistest.Match, change write) {
			a, b := w.node(), w.node()
			land := a.derail(claim)
			slow := a.block("k", returning("old"), "t")
			b.apply(change)
			land()
			w.must(slow.finish())
			w.wantEverywhere("k", miss, a, b)
		}
		w.run("key", func(w *world) { load(w, w.lookup("k"), deleteKey) })
		w.run("tag", func(w *world) { load(w, redistest.Cmd("set", w.tagKey("t")), invalidateTag) })
		w.run("ticket", func(w *world) {
			w.warm()
			a, b := w.node(), w.node()
			land := a.derail(w.script("k"))
			set, store := a.holdSet("straggler")
			b.delete("k")
			land()
			store.Release(w.T)
			w.must(set.wait())
			w.wantEverywhere("k", miss, a, b)
		})
	})
}

func TestLostReplyFailsNoCall(t *testing.T) {
	each(t, func(w *world) {
		a := w.node()
		for _, match := range []redistest.Match{w.lookup("k"), w.script("k", "loaded")} {
			lost := a.link.DropReply(match)
			a.wantLoad("k", "loaded")
			lost.Wait(w.T)
			w.wantEverywhere("k", "loaded", a)
			a.delete("k")
		}
		lost := a.link.DropReply(w.script("k", "written"))
		a.set("k", "written")
		lost.Wait(w.T)
		w.wantEverywhere("k", "written", a)
	})
}
