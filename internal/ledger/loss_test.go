package ledger

import (
	"testing"
	"time"

	"github.com/gorgecache/gorge/internal/format"
	"github.com/gorgecache/gorge/invalidation"
)

const gone = format.NodeID(7)

func TestOnlyWritesFromTheLostTimeAreInherited(t *testing.T) {
	r := newRig()
	m := r.master()
	r.hear(gone, format.WholeWrite, keys("kept"))
	r.tick()
	m.mark()
	crash := m.snapshot()
	r.hear(gone, format.WholeWrite, keys("lost"))
	crash()
	r.tick()
	r.hear(gone, format.WholeWrite, keys("afterwards"))
	wantNames(t, m.inherit(nil), keys("lost"))
}

func TestALostWriteThatIsHeardAfterItsLossIsInherited(t *testing.T) {
	r := newRig()
	m := r.master()
	crash := m.snapshot()
	lastBeat := r.tick()
	crash()
	r.Hear(format.Origin(gone, format.WholeWrite), keys("late"), lastBeat, r.tick())
	wantNames(t, m.inherit(nil), keys("late"))
}

func TestWritesToOtherMastersAreNotInherited(t *testing.T) {
	r := newRig()
	m := r.master()
	m.Holds = func(name format.Name) bool { return name.Text == "here" }
	crash := m.snapshot()
	r.hear(gone, format.WholeWrite, keys("elsewhere"))
	r.hear(gone, format.WholeWrite, keys("beside it", "here"))
	r.hear(gone, format.PartOfWrite, keys("part"))
	crash()
	wantNames(t, m.inherit(nil), keys("beside it", "here", "part"))
}

func TestReceiptCountsOnlyForWhatWasHeardBeforeIt(t *testing.T) {
	r := newRig()
	m := r.master()
	crash := m.snapshot()
	receipts := make(map[format.Digest]time.Duration)
	for _, key := range []string{"repaired", "written again"} {
		r.hear(gone, format.WholeWrite, keys(key))
		receipts[format.DigestOf(format.Origin(gone, format.WholeWrite), format.Pack(keys(key)))] = time.Minute
	}
	r.now += time.Hour
	r.hear(gone, format.WholeWrite, keys("written again"))
	crash()
	wantNames(t, m.inherit(receipts), keys("written again"))
}

func TestSecondLossTakesOverTheFirst(t *testing.T) {
	r := newRig()
	m := r.master()
	crash := m.snapshot()
	r.hear(gone, format.WholeWrite, keys("k"))
	crash()
	outdated, senders := r.Loss(m.MarkerState)
	r.tick()
	m.mark()
	m.snapshot()()
	wantNames(t, r.Inherit(outdated, senders, keys("k")).Names, nil)
	wantNames(t, m.inherit(nil), keys("k"))
}

func TestRepairsPushOutNoWrite(t *testing.T) {
	r := newRig()
	m := r.master()
	crash := m.snapshot()
	r.hear(gone, format.WholeWrite, keys("k"))
	for piece := range format.Pieces(numbered(invalidation.KindKeys, "repaired", (segments+1)*segmentNames)) {
		r.hear(gone+1, format.Repair, piece)
	}
	crash()
	estate, _ := r.Loss(m.MarkerState)
	orphans, _ := r.Orphans(estate, []format.NodeID{gone}, nil, r.now)
	wantNames(t, orphans, keys("k"))
}

func TestPollOfSenders(t *testing.T) {
	at := func(count int64, repaired format.RedisTime, interval time.Duration) format.Marker {
		return format.Marker{Position: format.Position{Generation: 5, Count: count}, Repaired: repaired, Interval: interval}
	}
	var missing format.Marker
	const repaired, closed, owes = 5, 6, 0
	for name, c := range map[string]struct {
		sightings []format.Marker
		want      string
	}{
		"missing":                {[]format.Marker{missing, missing, missing}, "gone"},
		"missing for a moment":   {[]format.Marker{missing, missing}, "waits"},
		"brought back by Redis":  {[]format.Marker{at(1, repaired, 0), at(1, repaired, 0), at(1, repaired, 0)}, "gone"},
		"moves":                  {[]format.Marker{at(1, repaired, 0), at(2, repaired, 0)}, "safe"},
		"is made again":          {[]format.Marker{missing, at(1, repaired, 0)}, "safe"},
		"has closed":             {[]format.Marker{at(1, closed, 0)}, "safe"},
		"repairs":                {[]format.Marker{at(1, owes, 0), at(2, owes, 0), at(3, owes, 0), missing}, "waits"},
		"dies during its repair": {[]format.Marker{at(1, owes, 0), at(2, owes, 0), at(2, owes, 0), at(2, owes, 0)}, "gone"},
		"checks seldom":          {[]format.Marker{at(1, repaired, time.Second), at(1, repaired, time.Second), at(1, repaired, time.Second)}, "waits"},
	} {
		r := newRig()
		m := r.master()
		crash := m.snapshot()
		r.hear(gone, format.WholeWrite, keys("k"))
		crash()
		got := "waits"
		for _, marker := range c.sightings {
			if len(m.call(map[format.NodeID]format.Marker{gone: marker})) > 0 {
				got = "gone"
			}
		}
		if !r.HasWaitingWrites() {
			got = "safe"
		}
		if got != c.want {
			t.Errorf("%s: the sender is %s, want %s", name, got, c.want)
		}
	}
}
