package ledger

import (
	"testing"

	"github.com/gorgecache/gorge/internal/format"
)

const maker, heir, otherHeir = 7, 8, 9

func TestOnlyWritesFromTheLostTimeAreInherited(t *testing.T) {
	r := newRig()
	m := r.master()
	r.hear(maker, format.WholeWrite, keys("kept"))
	r.tick()
	m.mark()
	crash := m.snapshot()
	r.hear(maker, format.WholeWrite, keys("lost"))
	r.hear(maker, format.Repair, keys("a repair"))
	crash()
	r.tick()
	r.hear(maker, format.WholeWrite, keys("afterwards"))
	wantNames(t, m.inherit(), keys("lost"))
}

func TestALostWriteThatIsHeardAfterItsLossIsInherited(t *testing.T) {
	r := newRig()
	m := r.master()
	crash := m.snapshot()
	lastBeat := r.tick()
	crash()
	r.Hear(format.Origin(maker, format.WholeWrite), keys("late"), lastBeat, r.tick())
	wantNames(t, m.inherit(), keys("late"))
}

func TestWritesToOtherMastersAreNotInherited(t *testing.T) {
	r := newRig()
	m := r.master()
	m.Holds = func(name format.Name) bool { return name.Text == "here" }
	crash := m.snapshot()
	r.hear(maker, format.WholeWrite, keys("elsewhere"))
	r.hear(maker, format.WholeWrite, keys("beside it", "here"))
	r.hear(maker, format.PartOfWrite, keys("part"))
	crash()
	wantNames(t, m.inherit(), keys("beside it", "here", "part"))
}

func TestWriteIsLeftOutOnlyIfOneNodeHasRepairedAllOfIt(t *testing.T) {
	r := newRig()
	m := r.master()
	crash := m.snapshot()
	for _, write := range [][]format.Name{keys("a", "b"), keys("c", "d"), keys("e", "f")} {
		r.hear(maker, format.WholeWrite, write)
	}
	crash()
	r.hear(heir, format.Repair, keys("a", "b", "c", "e"))
	r.hear(otherHeir, format.Repair, keys("f", "b"))
	wantNames(t, m.inherit(), keys("c", "d", "e", "f"))
}

func TestSecondLossUndoesTheRepairsThatWereHeard(t *testing.T) {
	r := newRig()
	m := r.master()
	crash := m.snapshot()
	r.hear(maker, format.WholeWrite, keys("k"))
	crash()
	m.mark()
	crashAgain := m.snapshot()
	r.hear(heir, format.Repair, keys("k"))
	outdated := m.wait()
	crashAgain()
	r.Resolve(outdated.Estate, outdated.Makers, nil, true, r.tick())
	wantNames(t, m.inherit(), keys("k"))
}
