package gorgesql

import (
	"context"
	"slices"
	"testing"
	"time"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/internal/access"
)

func (r *replica) prepare(names ...string) *Pending {
	r.w.Helper()
	pending, err := r.outbox.Prepare(keys(names...))
	must(r.w, err)
	return pending
}

// commit stands for the caller's transaction.
func commit(p *Pending) { p.Args[0].(func())() }

func TestApplyWritesItsOwnChangesOnceAndWaitsForNoBacklog(t *testing.T) {
	inWorld(t, func(w *world) {
		w.store("a", "b")
		r := w.replica().start(onePoll)
		pending := r.prepare("a", "b")
		commit(pending)
		w.replica().start(onePoll).wantWrites()
		w.insert(kindKey, slices.Repeat([]string{"backlog"}, 2*maxPageRows)...)

		must(w, pending.Apply(w.Context()))
		w.wantStored(false, "a", "b")
		sleep(0)
		r.wantWrites("a b")
		w.wantRows(Backlog{Rows: 2 * maxPageRows})
	})
}

func TestPreparedRowIsRelayedWithoutApply(t *testing.T) {
	inWorld(t, func(w *world) {
		r := w.replica().start()
		commit(r.prepare("k"))
		sleep(claimTime)
		r.wantWrites("k")
		w.wantRows(Backlog{})
	})
}

func TestApplyLeavesARowThatCommitsAfterItsWrite(t *testing.T) {
	inWorld(t, func(w *world) {
		r := w.replica().start()
		pending := r.prepare("k")
		release := r.hold("write reply")
		applied := inBackground(func() error { return pending.Apply(w.Context()) })
		w.store("k")
		commit(pending)
		release()
		must(w, <-applied)
		sleep(claimTime)
		w.wantStored(false, "k")
	})
}

func TestApplyDoesWithoutTheDatabase(t *testing.T) {
	inWorld(t, func(w *world) {
		w.store("k")
		r := w.replica().start(onePoll)
		pending := r.prepare("k")
		commit(pending)
		r.on("findClaim", func(ctx context.Context) error {
			<-ctx.Done()
			return nil
		})
		began := time.Now()
		must(w, pending.Apply(w.Context()))
		equal(w, "the wait", time.Since(began), briefTimeout)
		w.wantStored(false, "k")
	})
}

func TestApplyWithoutRedisHoldsHereAndLeavesItsRowToAPeer(t *testing.T) {
	inWorld(t, func(w *world) {
		w.store("k")
		r := w.replica().start(onePoll)
		equal(w, "before the commit", r.fetch("k", "new"), "old")
		pending := r.prepare("k")
		commit(pending)
		w.fleet.Cut(r.Node)
		wantError(w, pending.Apply(w.Context()), gorge.ErrUnavailable)
		equal(w, "after the commit", r.fetch("k", "new"), "new")

		w.replica().start(onePoll)
		w.wantStored(false, "k")
		w.wantRows(Backlog{})
	})
}

func TestApplyWithACancelledContextStillTakesEffect(t *testing.T) {
	inWorld(t, func(w *world) {
		w.store("k")
		r := w.replica().start(onePoll)
		equal(w, "before the commit", r.fetch("k", "new"), "old")
		pending := r.prepare("k")
		commit(pending)
		ctx, cancel := context.WithCancel(w.Context())
		cancel()
		r.outbox.internals.Offer = access.Of(r.Node).Offer // the watched one gives up before the node is asked
		_ = pending.Apply(ctx)
		equal(w, "after the commit", r.fetch("k", "new"), "new")
	})
}

func TestNodesWithoutARelayPrepareUnclaimedRows(t *testing.T) {
	inWorld(t, func(w *world) {
		w.store("k")
		local := w.replicaWithoutRedis().start(onePoll)
		local.fetch("k", "old")
		for _, r := range []*replica{local, w.replica(gorge.WithCacheDeleteDisabled(true)).start()} {
			pending := r.prepare("k")
			commit(pending)
			must(w, pending.Apply(w.Context()))
		}
		equal(w, "the entry in memory", local.fetch("k", "new"), "new")
		w.wantStored(true, "k")
		w.wantRows(Backlog{Rows: 2})
		equal(w, "claimed rows", w.claimedRows(), 0)
	})
}

func TestApplyWithoutChangesDoesNothing(t *testing.T) {
	inWorld(t, func(w *world) {
		r := w.replica().start(onePoll)
		must(w, r.prepare().Apply(w.Context()))
		equal(w, "the steps", r.steps.all(), []string{"page"})
	})
}
