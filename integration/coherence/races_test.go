package coherence

import (
	"context"
	"fmt"
	"sync"
	"testing"

	"github.com/gorgecache/gorge/integration/redistest"
)

func TestSlowLoadLosesToWrite(t *testing.T) {
	sharded(t, func(w *world) {
		w.eachWrite(func(w *world, change write) {
			a, b := w.node(), w.node()
			slow := a.block("k", returning("old"), "t")
			b.apply(change)
			w.must(slow.finish())
			w.wantEverywhere("k", change.leaves, a, b)
		})
	})
}

// Redis's refusal of the store is all that A has to go by.
func TestSlowLoadLosesBeforeTheMessageArrives(t *testing.T) {
	sharded(t, func(w *world) {
		w.eachWrite(func(w *world, change write) {
			a, b := w.node(), w.node()
			slow := a.block("k", returning("old"), "t")
			a.link.Silence(redistest.Subscription)
			b.apply(change)
			w.must(slow.finish())
			a.want("k", change.leaves)
		})
	})
}

func TestLateCallerDoesNotJoinASupersededLoad(t *testing.T) {
	sharded(t, func(w *world) {
		test := func(w *world, change write, load loader, tags ...string) {
			a, b := w.node(), w.node()
			slow := a.block("k", load, tags...)
			b.apply(change)
			a.sync()
			late := a.goFetch("k", returning("new"), "t")
			w.must(slow.finish())
			late.want("new")
			w.wantEverywhere("k", "new", a, b)
		}
		w.eachWrite(func(w *world, change write) { test(w, change, returning("old"), "t") })
		w.run("AddTags", func(w *world) { test(w, invalidateTag, addingTag("t", returning("old"))) })
	})
}

func TestSlowLoadLosesToATagThatItAdds(t *testing.T) {
	sharded(t, func(w *world) {
		a, b := w.node(), w.node()
		slow := a.block("k", addingTag("t", returning("old")))
		a.link.Delay(quickTimeout, redistest.Subscription)
		b.invalidate("t")
		w.must(slow.finish())
		a.link.Heal()
		w.wantEverywhere("k", miss, a, b)
	})
}

// The loader ends when the tag's token is gone, but the write that removed it has not returned.
func TestAddedTagInTheMiddleOfItsInvalidation(t *testing.T) {
	sharded(t, func(w *world) {
		for _, writer := range []string{"self", "peer"} {
			w.run(writer, func(w *world) {
				a := w.node()
				b := a
				if writer == "peer" {
					b = w.node()
				}
				slow := a.block("k", addingTag("t", returning("old")))
				removed := b.link.HoldReply(redistest.Script(w.tagKey("t")))
				invalidation := b.goWrite(invalidateTag)
				removed.Wait(w.T)
				w.must(slow.finish())
				removed.Release(w.T)
				w.must(invalidation.wait())
				w.wantEverywhere("k", miss, a, b)
			})
		}
	})
}

func TestReadBesideOwnDelete(t *testing.T) {
	sharded(t, func(w *world) {
		a := w.node()
		a.set("k", "old")
		request := a.link.HoldRequest(w.script("k"))
		deletion := a.goWrite(deleteKey)
		request.Wait(w.T)
		a.want("k", "old")
		request.Release(w.T)
		w.must(deletion.wait())
		a.want("k", miss)
	})
}

func TestHeldReplyIsNotKept(t *testing.T) {
	sharded(t, func(w *world) {
		w.eachWrite(func(w *world, change write) {
			a, b := w.node(), w.node()
			b.set("k", "old", "t")
			a.sync()
			// The tag is read last, so by then the value has passed every check in Redis.
			reply := a.link.HoldReply(redistest.Cmd("getex", w.tagKey("t")))
			read := a.goGet("k")
			reply.Wait(w.T)
			b.apply(change)
			a.sync()
			reply.Release(w.T)
			read.want("old")
			a.want("k", change.leaves)
		})
	})
}

// A node remembers only its latest invalidations. The one that matters here is pushed out by others.
func TestLoadOlderThanTheHistory(t *testing.T) {
	w := single(t)
	w.run("keys", func(w *world) {
		a := w.start(nil)
		slow := a.block("k", returning("old"))
		a.delete("k")
		a.delete(numbered("other", 50_000)...)
		w.must(slow.finish())
		a.want("k", miss)
	})
	w.run("prefixes", func(w *world) {
		a := w.start(nil)
		slow := a.block("k", returning("old"))
		for _, prefix := range append([]string{"k"}, numbered("other", 500)...) {
			w.must(a.DeletePrefix(w.Context(), prefix))
		}
		w.must(slow.finish())
		a.want("k", miss)
	})
}

func TestReadYourWrites(t *testing.T) {
	each(t, func(w *world) {
		for _, a := range []*node{w.direct(), w.start(nil)} {
			for _, key := range numbered("k", 100) {
				a.set(key, "1")
				a.set(key, "2")
				a.want(key, "2")
				a.set(key, "3")
				a.delete(key)
				a.want(key, miss)
			}
		}
	})
}

func TestManyWritersLeaveNoKeyStale(t *testing.T) {
	each(t, func(w *world) {
		const writers = 64
		a, b := w.direct(), w.direct()
		keys := numbered("k", 2000)
		w.must(a.SetMany(w.Context(), allSetTo(keys, "old"), long))
		b.sync()
		readAll := func() map[string]string {
			values, err := b.FetchMany(w.Context(), keys, long, func(_ context.Context, missing []string) (map[string]string, error) {
				return nil, fmt.Errorf("%d keys are not cached", len(missing))
			})
			w.must(err)
			return values
		}
		readAll()
		together(2*writers, func(worker int) {
			for i := worker / 2; i < len(keys); i += writers {
				var err error
				if worker%2 == 0 {
					err = a.Set(w.Context(), keys[i], "new", long)
				} else {
					_, err = b.Get(w.Context(), keys[i])
				}
				if err != nil {
					w.Error(err)
					return
				}
			}
		})
		b.sync()
		values := readAll()
		for _, key := range keys {
			equal(w, key, values[key], "new")
		}
	})
}

func TestNestedReadSeesPastDelayedMessages(t *testing.T) {
	sharded(t, func(w *world) {
		test := func(w *world, a *node, meanwhile func()) {
			b := w.node()
			a.link.Silence(redistest.Subscription)
			b.invalidate("t")
			waiting := make(chan struct{})
			wait := sync.OnceFunc(func() { close(waiting) })
			outer := a.goFetch("outer", func(ctx context.Context) (string, error) {
				_, _ = a.Get(ctx, "unrelated") // a loader's first read also waits for Redis to name the writes under way
				return a.Fetch(watchedContext{ctx, wait}, "inner", long, returning("new"), "t")
			}, "t")
			// The inner read either waits for something, or has its answer.
			select {
			case <-waiting:
			case <-outer.done:
			}
			a.link.Heal()
			meanwhile()
			outer.want("new")
			w.wantEverywhere("outer", "new", a, b)
		}
		w.run("L1", func(w *world) {
			a := w.node()
			a.wantLoad("inner", "old", "t")
			test(w, a, func() {})
		})
		w.run("flight", func(w *world) {
			a := w.node()
			slow := a.block("inner", returning("old"), "t")
			test(w, a, slow.open)
		})
	})
}
