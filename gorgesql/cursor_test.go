package gorgesql

import (
	"testing"
	"time"
)

// passRows has many rows come and go while a snapshot is open.
func (w *world) passRows() {
	w.change(func(d *memoryDatabase) {
		d.lastID += 200_000
		d.keptUpTo = d.lastID
	})
}

func (w *world) change(change func(*memoryDatabase)) {
	w.database.mu.Lock()
	defer w.database.mu.Unlock()
	change(w.database)
}

// settledReplica returns one that has found its floor, and has over 20 seconds to go until its next scan from the start.
func (w *world) settledReplica() *replica {
	r := w.replica().start()
	sleep(5500 * time.Millisecond)
	return r
}

func (r *replica) slowScansIn(d time.Duration) int {
	before := r.count("slow scan")
	sleep(d)
	return r.count("slow scan") - before
}

func TestIdlePollsPassRemovedRowsOnlyNowAndThen(t *testing.T) {
	inWorld(t, func(w *world) {
		w.passRows()
		r := w.settledReplica()
		equal(w, "slow scans in a minute", r.slowScansIn(time.Minute), 2)

		w.change(func(d *memoryDatabase) { d.keptUpTo = 0 })
		sleep(maxRest)
		before := len(r.steps.all())
		sleep(2 * time.Second)
		equal(w, "two polls after a vacuum", r.steps.all()[before:], []string{"page", "page"})
	})
}

func TestCheapPollFindsARowThatCommitsLate(t *testing.T) {
	inWorld(t, func(w *world) {
		_, commitLate := w.database.begin(newRow{kind: kindKey, name: "late"})
		w.passRows()
		r := w.settledReplica()
		w.insert(kindKey, "early")
		equal(w, "slow scans while the transaction is open", r.slowScansIn(5*time.Second), 0)
		commitLate()
		sleep(time.Second)
		r.wantWrites("early", "late")
	})
}

func TestFloorWaitsAPollForAnIDThatWasJustTaken(t *testing.T) {
	inWorld(t, func(w *world) {
		w.passRows()
		r := w.settledReplica()
		release := r.hold("counter")
		sleep(time.Second)
		_, commitLate := w.database.begin(newRow{kind: kindKey, name: "late"})
		release()
		commitLate()
		sleep(time.Second)
		r.wantWrites("late")
	})
}

func TestFloorStaysBelowARowThatIsNotDueYet(t *testing.T) {
	inWorld(t, func(w *world) {
		w.passRows()
		r := w.settledReplica()
		_, commit := w.database.begin(newRow{kind: kindKey, name: "k", lagMillis: 5_000})
		commit()
		sleep(7 * time.Second)
		r.wantWrites("k", "k")
	})
}

func TestFloorFollowsTheRowsIfTheCounterIsHidden(t *testing.T) {
	inWorld(t, func(w *world) {
		w.database.hidesCounter = true
		w.passRows()
		r := w.settledReplica()
		w.insert(kindKey, "k")
		sleep(3 * time.Second)
		r.wantWrites("k")
		equal(w, "slow scans", r.slowScansIn(10*time.Second), 0)
	})
}

func TestCheapPollNoticesThatTheIDsWereSetBack(t *testing.T) {
	inWorld(t, func(w *world) {
		w.passRows()
		r := w.settledReplica()
		w.change(func(d *memoryDatabase) { d.lastID, d.keptUpTo = 0, 0 })
		w.insert(kindKey, "k")
		sleep(time.Second)
		r.wantWrites("k")
	})
}

func TestRowThatNothingForetellsIsFoundByTheNextScanFromTheStart(t *testing.T) {
	inWorld(t, func(w *world) {
		stored, commit := w.database.begin(newRow{kind: kindKey, name: "mended"})
		stored.malformed = true
		commit()
		w.passRows()
		r := w.settledReplica()
		w.database.each(func(stored *storedRow) { stored.malformed = false })
		sleep(maxRest)
		r.wantWrites("mended")
	})
}

func TestRelayDoesWithoutAHorizon(t *testing.T) {
	inWorld(t, func(w *world) {
		w.passRows()
		r := w.settledReplica()
		r.fail("horizon")
		w.insert(kindKey, "k")
		sleep(time.Second)
		r.wantWrites("k")
		equal(w, "the log", r.log.all(), nil)
	})
}
