package gorgesql

import (
	"slices"
	"testing"
	"time"
)

func TestFollowerAppliesEachRowOnceAndChangesNone(t *testing.T) {
	inWorld(t, func(w *world) {
		r := w.replicaWithoutRedis().start()
		r.fetch("a", "old")
		w.insert(kindKey, "a")
		w.insert("bogus", "x")
		sleep(time.Second)
		equal(w, "the entry", r.fetch("a", "new"), "new")
		w.insert(kindKey, "b")
		sleep(time.Second)

		before := len(r.steps.all())
		sleep(time.Second)
		equal(w, "the steps of an idle poll", r.steps.all()[before:], []string{"list"})
		r.wantWrites("a", "b")
		equal(w, "reports", r.log.containing("malformed rows"), 1)
		w.wantRows(Backlog{Rows: 3})
		equal(w, "claimed rows", w.claimedRows(), 0)
	})
}

func TestFollowerFindsARowThatCommitsLate(t *testing.T) {
	inWorld(t, func(w *world) {
		_, commitLate := w.database.begin(newRow{kind: kindKey, name: "late"})
		w.insert(kindKey, "early")
		r := w.replicaWithoutRedis().start()
		commitLate()
		sleep(3 * time.Second)
		r.wantWrites("early", "late")
	})
}

func TestFollowerFindsALateRowThoughAnotherWasRemoved(t *testing.T) {
	inWorld(t, func(w *world) {
		_, commitLate := w.database.begin(newRow{kind: kindKey, name: "late"})
		w.insert(kindKey, "early")
		r := w.replicaWithoutRedis().start()
		must(w, w.replica().start().outbox.Close())
		commitLate()
		sleep(time.Second)
		r.wantWrites("early", "late")
	})
}

func TestFollowerFindsLateRowsWithTheCountAndSumOfRemovedOnes(t *testing.T) {
	inWorld(t, func(w *world) {
		w.insert(kindKey, "1")
		_, commitSecond := w.database.begin(newRow{kind: kindKey, name: "2"})
		_, commitThird := w.database.begin(newRow{kind: kindKey, name: "3"})
		w.insert(kindKey, "4", "5")
		r := w.replicaWithoutRedis().start(onePoll)
		w.delete(1, 4)
		commitSecond()
		commitThird()
		must(w, r.flush())
		r.wantWrites("1 4 5", "2 3")
	})
}

func TestFollowerFindsANewRowWithTheIDOfAnOldOne(t *testing.T) {
	inWorld(t, func(w *world) {
		w.insert(kindKey, "k")
		r := w.replicaWithoutRedis().start(onePoll)
		w.database.each(func(stored *storedRow) { stored.createdMillis++ })
		must(w, r.flush())
		r.wantWrites("k", "k")
	})
}

func TestFollowerForgetsARemovedRowAndAppliesNoOtherAgain(t *testing.T) {
	inWorld(t, func(w *world) {
		w.insert(kindKey, "a", "b", "c")
		r := w.replicaWithoutRedis().start(onePoll)
		w.delete(2)
		must(w, r.flush())
		r.wantWrites("a b c")
		equal(w, "rows that it remembers", len(r.outbox.follower.seen), 2)
	})
}

func (w *world) delete(ids ...int64) {
	w.database.each(func(r *storedRow) {
		if slices.Contains(ids, r.id) {
			delete(w.database.rows, r.id)
		}
	})
}

func TestFollowerResumesAtThePageThatFailed(t *testing.T) {
	inWorld(t, func(w *world) {
		w.insert(kindKey, slices.Repeat([]string{"first"}, maxPageRows)...)
		w.insert(kindKey, "second")
		r := w.replicaWithoutRedis()
		release := r.hold("write")
		r.start()
		heal := r.fail("write")
		release()
		heal()
		sleep(3 * time.Second)
		r.wantWrites("first", "second", "second")
	})
}

func TestFollowerRepeatsEachRowAfterTheLag(t *testing.T) {
	inWorld(t, func(w *world) {
		w.insert(kindKey, "a")
		r := w.replicaWithoutRedis().start(WithReplicaLag(2500 * time.Millisecond))
		w.insert(kindKey, "b")
		sleep(2 * time.Second)
		r.wantWrites("a", "b")
		sleep(time.Second)
		r.wantWrites("a", "b", "a")

		heal := r.fail("write")
		sleep(time.Second)
		heal()
		sleep(3 * time.Second)
		r.wantWrites("a", "b", "a", "b", "b")
	})
}

func TestFollowerRepeatsARowAfterItsWritersLagThoughItIsRemoved(t *testing.T) {
	inWorld(t, func(w *world) {
		r := w.replicaWithoutRedis().start()
		for _, one := range []newRow{{kindKey, "long", 5_000}, {kindKey, "short", 2_000}, {kindKey, "none", 0}} {
			_, commit := w.database.begin(one)
			commit()
		}
		sleep(2 * time.Second)
		r.wantWrites("long short none")
		w.delete(1, 2, 3)
		sleep(3 * time.Second)
		r.wantWrites("long short none", "short")
		sleep(time.Minute)
		r.wantWrites("long short none", "short", "long")
	})
}
