package gorgesql

import (
	"context"
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/internal/memredis"
)

func TestFlushAppliesARowThatAHungRelayHasClaimed(t *testing.T) {
	inWorld(t, func(w *world) {
		w.insert(kindKey, "k")
		hung := w.replica()
		release := hung.hold("write")
		hung.start()
		r := w.replica().start(onePoll)
		must(w, r.flush())
		r.wantWrites("k")
		release()
	})
}

func TestFlushEndsWhileWritersKeepAddingRows(t *testing.T) {
	inWorld(t, func(w *world) {
		r := w.replica().start(onePoll)
		w.insert(kindKey, slices.Repeat([]string{"k"}, maxPageRows+1)...)
		release := r.hold("write")
		flushed := inBackground(r.flush)
		w.insert(kindKey, "later")
		release()
		must(w, <-flushed)
		r.wantWrites("k", "k")
	})
}

func TestReplicasThatFlushTogetherApplyEachRowOnce(t *testing.T) {
	inWorld(t, func(w *world) {
		var replicas []*replica
		for range 6 {
			r := w.replica().start()
			r.on("write", func(context.Context) error {
				time.Sleep(700 * time.Millisecond) // so that the polls join in
				return nil
			})
			replicas = append(replicas, r)
		}
		const pages = 13
		for _, key := range numbered("page", pages) {
			w.insert(kindKey, slices.Repeat([]string{key}, maxPageRows)...)
		}
		var results []<-chan error
		for _, r := range replicas {
			results = append(results, inBackground(r.flush))
		}
		for _, result := range results {
			must(w, <-result)
			w.wantRows(Backlog{})
		}
		writes := 0
		for _, r := range replicas {
			writes += r.count("write")
		}
		equal(w, "writes", writes, pages)
	})
}

func TestFlushTakesARowAsSoonAsItIsReleased(t *testing.T) {
	inWorld(t, func(w *world) {
		r := w.replica().start(onePoll)
		w.insert(kindKey, "k")
		peer := w.replica()
		release := peer.hold("read")
		peer.fail("write")
		peer.start(onePoll)
		began := time.Now()
		flushed := inBackground(r.flush)
		release()
		must(w, <-flushed)
		r.wantWrites("k")
		equal(w, "the wait", time.Since(began), time.Millisecond)
	})
}

func TestFlushTakesARowThatIsClaimedAgainAndAgain(t *testing.T) {
	inWorld(t, func(w *world) {
		r := w.replica().start(onePoll)
		w.insert(kindKey, "k")
		w.database.each(func(stored *storedRow) { stored.dueMillis = time.Now().Add(time.Hour).UnixMilli() })
		must(w, r.flush())
		r.wantWrites("k")
		w.wantRows(Backlog{})
	})
}

func TestCancelledFlushLeavesNoClaim(t *testing.T) {
	inWorld(t, func(w *world) {
		r := w.replica().start(onePoll)
		w.insert(kindKey, "k")
		r.hold("write")
		ctx, cancel := context.WithTimeout(w.Context(), time.Millisecond)
		defer cancel()
		wantError(w, r.outbox.Flush(ctx), context.DeadlineExceeded)
		equal(w, "claimed rows", w.claimedRows(), 0)
	})
}

func TestFlushDoesNotJoinOneThatBeganBeforeItsCommit(t *testing.T) {
	inWorld(t, func(w *world) {
		w.store("later")
		r := w.replica().start(onePoll)
		w.insert(kindKey, "k")
		release := r.hold("write reply")
		first := inBackground(r.flush)
		w.insert(kindKey, "later")
		second := inBackground(r.flush)
		release()
		must(w, errors.Join(<-first, <-second))
		w.wantStored(false, "later")
	})
}

func TestWaitingFlushesShareOneResult(t *testing.T) {
	inWorld(t, func(w *world) {
		r := w.replica().start(onePoll)
		release := r.hold("newestID")
		first, second, third := inBackground(r.flush), inBackground(r.flush), inBackground(r.flush)
		r.fail("newestID")
		release()
		must(w, <-first)
		wantError(w, <-second, errInjected)
		wantError(w, <-third, errInjected)
		equal(w, "flushes", r.count("newestID"), 2)
	})
}

func TestCancelledFlushFailsOnlyItsOwnCaller(t *testing.T) {
	inWorld(t, func(w *world) {
		r := w.replica().start(onePoll)
		ctx, cancel := context.WithCancel(w.Context())
		flushUntilCancelled := func() error { return r.outbox.Flush(ctx) }
		release := r.hold("newestID")
		first := inBackground(r.flush)
		running, waiting, patient := inBackground(flushUntilCancelled), inBackground(flushUntilCancelled), inBackground(r.flush)
		r.hold("newestID")
		release()
		cancel()
		wantError(w, <-running, context.Canceled)
		wantError(w, <-waiting, context.Canceled)
		must(w, errors.Join(<-first, <-patient))
	})
}

func TestFlushHearsWhatAPeerApplied(t *testing.T) {
	inWorld(t, func(w *world) {
		// A fleet cannot delay messages, so these nodes have a Redis of their own.
		server := memredis.NewServer(w)
		connect := func(router memredis.Router) *replica {
			client := redis.NewClient(server.Link(router).Options())
			node, err := gorge.NewNode(client)
			must(w, err)
			w.Cleanup(func() { must(w, errors.Join(node.Close(), client.Close())) })
			return w.replicaOn(node).start(onePoll)
		}
		peer := connect(nil)
		r := connect(func(p *memredis.Packet) {
			if p.Kind == memredis.Message {
				time.AfterFunc(10*time.Millisecond, p.Deliver)
			} else {
				p.Deliver()
			}
		})
		must(w, r.Sync(w.Context()))
		r.fetch("k", "old")
		w.insert(kindKey, "k")
		must(w, peer.flush())
		equal(w, "before Flush", r.fetch("k", "new"), "old")
		must(w, r.flush())
		equal(w, "after Flush", r.fetch("k", "new"), "new")
	})
}
