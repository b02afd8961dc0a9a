package gorgesql

import (
	"context"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/gorgecache/gorge"
)

func TestRelayClaimsAppliesAndRemoves(t *testing.T) {
	inWorld(t, func(w *world) {
		w.store("k", "p:1", "kept")
		w.insert(kindKey, "k", "k")
		w.insert(kindPrefix, "p:")
		r := w.replica().start()
		equal(w, "the steps", strings.Join(r.steps.all(), ", "), "page, claim, read, write, write reply, remove, write, write reply, remove")
		r.wantWrites("k", "p:")
		w.wantStored(false, "k", "p:1")
		w.wantStored(true, "kept")
		w.wantRows(Backlog{})
	})
}

func TestRowStaysUntilRedisAcknowledges(t *testing.T) {
	inWorld(t, func(w *world) {
		w.store("k")
		w.insert(kindKey, "k")
		r := w.replica()
		heal := w.fleet.Cut(r.Node)
		r.start()
		sleep(2 * time.Second)
		r.wantWrites("k", "k", "k")
		w.wantRows(Backlog{Rows: 1})
		equal(w, "queued writes", r.Stats().QueuedWrites, 0)
		equal(w, "reports", r.log.containing("relay is failing"), 1)
		// Claiming again and again would keep the row from a replica that can reach Redis.
		equal(w, "claims", r.count("claim"), 1)

		heal()
		w.fleet.Settle()
		sleep(time.Second)
		w.wantRows(Backlog{})
		w.wantStored(false, "k")

		w.insert(kindKey, "k")
		sleep(time.Second)
		equal(w, "claims after the recovery", r.count("claim"), 2)
	})
}

func TestFailedRelayReleasesItsClaim(t *testing.T) {
	for _, step := range []string{"read", "write", "remove"} {
		t.Run(step, func(t *testing.T) {
			inWorld(t, func(w *world) {
				w.insert(kindKey, "k")
				r := w.replica()
				r.fail(step)
				r.start()
				w.replica().start().wantWrites("k")
				w.wantRows(Backlog{})
			})
		})
	}
}

func TestRelayAppliesRowsThatItFailsToClaim(t *testing.T) {
	inWorld(t, func(w *world) {
		w.insert(kindKey, "k")
		r := w.replica()
		r.fail("claim")
		r.start().wantWrites("k")
	})
}

func TestClaimKeepsOtherRelaysAwayUntilItRunsOut(t *testing.T) {
	inWorld(t, func(w *world) {
		w.insert(kindKey, "k")
		hung := w.replica()
		release := hung.hold("write")
		hung.start()
		peer := w.replica().start()
		sleep(claimTime - time.Millisecond)
		peer.wantWrites()
		sleep(time.Millisecond)
		peer.wantWrites("k")
		w.wantRows(Backlog{})
		release()
	})
}

func TestRelayAppliesOnlyTheRowsThatItClaimed(t *testing.T) {
	inWorld(t, func(w *world) {
		w.insert(kindKey, "k")
		slow, quick := w.replica(), w.replica()
		releaseSlow, releaseQuick := slow.hold("claim"), quick.hold("write")
		slow.start()
		quick.start()
		releaseSlow()
		slow.wantWrites()
		releaseQuick()
		w.wantRows(Backlog{})
	})
}

func TestRelayFindsARowThatCommitsLate(t *testing.T) {
	inWorld(t, func(w *world) {
		_, commitLate := w.database.begin(newRow{kind: kindKey, name: "late"})
		w.insert(kindKey, "early")
		r := w.replica().start()
		commitLate()
		sleep(time.Second)
		r.wantWrites("early", "late")
	})
}

func TestRelayLooksBackDuringALongBacklog(t *testing.T) {
	inWorld(t, func(w *world) {
		_, commitLate := w.database.begin(newRow{kind: kindKey, name: "late"})
		w.insert(kindKey, slices.Repeat([]string{"k"}, 2*maxPageRows+1)...)
		r := w.replica()
		release := r.hold("write")
		r.start(onePoll)
		commitLate()
		sleep(claimTime + time.Millisecond)
		release()
		r.wantWrites("k", "k", "late k")
	})
}

func TestEditDoesNotWaitForTheBacklogBeforeIt(t *testing.T) {
	inWorld(t, func(w *world) {
		w.insert(kindKey, slices.Repeat([]string{"bulk"}, 10*maxPageRows)...)
		_, commitLate := w.database.begin(newRow{kind: kindKey, name: "late"})
		w.insert(kindKey, "first")
		r := w.replica()
		r.on("write", func(context.Context) error {
			switch len(r.writes.all()) {
			case 3:
				w.insert(kindKey, "second")
			case 5:
				commitLate()
			}
			return nil
		})
		r.start(onePoll)
		equal(w, "the first writes", r.writes.all()[:6], []string{"bulk", "bulk first", "bulk", "second", "bulk", "late"})
		w.wantRows(Backlog{})
	})
}

func TestNewestPageThatKeepsFailingBlocksNoOther(t *testing.T) {
	inWorld(t, func(w *world) {
		w.insert(kindKey, slices.Repeat([]string{"k"}, 3*maxPageRows)...)
		w.insert(kindTag, slices.Repeat([]string{"refused"}, maxPageRows)...)
		r := w.replica()
		r.refuse("refused")
		r.start(onePoll)
		r.wantWrites("k", "refused", "k", "k", "refused")
		equal(w, "reports", r.log.containing("relay is failing"), 1)
	})
}

// refuse makes each write of just that name fail.
func (r *replica) refuse(name string) {
	r.on("write", func(context.Context) error {
		if writes := r.writes.all(); writes[len(writes)-1] == name {
			return errInjected
		}
		return nil
	})
}

func TestPageThatKeepsFailingBlocksNoOther(t *testing.T) {
	inWorld(t, func(w *world) {
		w.store("k")
		w.insert(kindTag, slices.Repeat([]string{"refused"}, maxPageRows)...)
		w.insert(kindKey, "k")
		r := w.replica()
		r.refuse("refused")
		r.start()
		sleep(time.Second)
		r.wantWrites("refused", "k", "refused")
		w.wantStored(false, "k")
		w.wantRows(Backlog{Rows: maxPageRows})
	})
}

func TestKeysDoNotWaitForPrefixes(t *testing.T) {
	inWorld(t, func(w *world) {
		w.store("k")
		r := w.replica().start(onePoll)
		prefixes := numbered("p", 20)
		w.insert(kindPrefix, prefixes...)
		w.insert(kindKey, "k")
		releaseKey := r.hold("write")
		flushed := inBackground(r.flush)
		releasePrefixes := r.hold("write")
		releaseKey()
		w.wantStored(false, "k")
		releasePrefixes()
		must(w, <-flushed)
		r.wantWrites("k", strings.Join(prefixes[:16], " "), strings.Join(prefixes[16:], " "))
	})
}

func TestMalformedRowsHoldUpNoOthers(t *testing.T) {
	inWorld(t, func(w *world) {
		r := w.replica().start(onePoll)
		w.insert("bogus", "a")
		w.insert(kindKey, "k")
		heal := r.fail("markMalformed")
		wantError(w, r.flush(), errInjected)
		r.wantWrites("k")

		heal()
		must(w, r.flush())
		w.wantRows(Backlog{Malformed: 1})
	})
}

func TestRelaySparesANewRowWithTheIDOfOneThatItRead(t *testing.T) {
	inWorld(t, func(w *world) {
		w.insert(kindKey, "k")
		r := w.replica()
		release := r.hold("remove")
		r.start(onePoll)
		w.database.each(func(stored *storedRow) { stored.createdMillis++ })
		release()
		w.wantRows(Backlog{Rows: 1})
	})
}

func TestRepeatWaitsForTheLongerOfTheWritersLagAndTheRelays(t *testing.T) {
	inWorld(t, func(w *world) {
		w.insert(kindKey, "relays")
		_, commit := w.database.begin(newRow{kind: kindKey, name: "writers", lagMillis: 5_000})
		commit()
		r := w.replica().start(WithReplicaLag(3 * time.Second))
		sleep(2 * time.Second)
		must(w, r.flush())
		w.wantRows(Backlog{Repeats: 2})
		sleep(time.Second)
		r.wantWrites("relays writers", "relays")
		sleep(2 * time.Second)
		r.wantWrites("relays writers", "relays", "writers")
		w.wantRows(Backlog{})
	})
}

func TestSlowRelayLeavesARepeatThatAnotherScheduled(t *testing.T) {
	for _, step := range []string{"claim", "read", "remove"} {
		t.Run(step, func(t *testing.T) {
			inWorld(t, func(w *world) {
				quick := w.replica().start(onePoll, WithReplicaLag(time.Hour))
				w.insert(kindKey, "k")
				slow := w.replica()
				release := slow.hold(step)
				slow.start()
				must(w, quick.flush())
				release()
				w.wantRows(Backlog{Repeats: 1})
			})
		})
	}
}

func TestNodeWithDeleteDisabledOnlyAddsRows(t *testing.T) {
	inWorld(t, func(w *world) {
		w.store("k")
		r := w.replica(gorge.WithCacheDeleteDisabled(true)).start()
		must(w, r.commit(keys("k")))
		must(w, r.flush())
		sleep(3 * time.Second)
		w.wantStored(true, "k")
		w.wantRows(Backlog{Rows: 1})
		equal(w, "claimed rows", w.claimedRows(), 0)
	})
}
