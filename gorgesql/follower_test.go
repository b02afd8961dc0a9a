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
		equal(w, "the steps of an idle poll", r.steps.all()[before:], []string{"checksum"})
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
		r.wantWrites("early", "late early")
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

		heal := r.fail("read")
		sleep(time.Second)
		heal()
		sleep(3 * time.Second)
		r.wantWrites("a", "b", "a", "b")
	})
}

func TestFollowerWidensItsLastRepeatWhenItHasTooMany(t *testing.T) {
	inWorld(t, func(w *world) {
		f := follower{lag: time.Minute}
		for id := range int64(maxRepeats) {
			f.repeatLater(id, id+1)
		}
		sleep(time.Second)
		f.repeatLater(5_000, 5_001)
		f.repeatLater(0, 7)
		equal(w, "repeats", len(f.repeats), maxRepeats)
		equal(w, "the last", f.repeats[maxRepeats-1], repeat{after: 0, upTo: 5_001, due: time.Now().Add(time.Minute)})
	})
}
