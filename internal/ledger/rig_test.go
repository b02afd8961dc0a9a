package ledger

import (
	"slices"
	"testing"
	"time"

	"github.com/gorgecache/gorge/internal/format"
)

// A rig is a ledger with a clock, which moves a millisecond at every step.
type rig struct {
	*Ledger
	now time.Duration
}

// A master answers marks as the script does.
type master struct {
	*MarkerState
	rig    *rig
	stored format.Marker
}

func newRig() *rig {
	r := &rig{Ledger: New()}
	r.NoteMessageGap(0)
	return r
}

func (r *rig) tick() time.Duration {
	r.now += time.Millisecond
	return r.now
}

// master returns one that has every name, and has been checked once.
func (r *rig) master() *master {
	m := &master{MarkerState: &MarkerState{Holds: func(format.Name) bool { return true }}, rig: r}
	m.stored.Generation = 1
	m.mark()
	return m
}

func (m *master) observe(reading format.MarkReply) (Repair, bool) {
	return m.rig.Observe(m.MarkerState, SentMark{m.Known(), m.rig.now}, reading, m.rig.tick())
}

func (m *master) mark() WritePosition {
	m.stored.Count++
	m.stored.Sent = m.rig.now
	m.observe(format.MarkReply{Marker: m.stored})
	return WritePosition{m.MarkerState, m.stored.Position}
}

// snapshot returns what takes the master back to now, and lets the node find that out.
func (m *master) snapshot() (crash func() Repair) {
	saved := m.stored
	return func() Repair {
		next := format.Position{Generation: m.stored.Generation + 1, Count: 1}
		m.stored = format.Marker{Position: next, Found: saved.Position, FoundSent: saved.Sent}
		repair, _ := m.observe(format.MarkReply{Marker: m.stored})
		return repair
	}
}

func (r *rig) write(names []format.Name, marks ...WritePosition) Repair {
	return r.Confirm(names, marks, r.tick())
}

func (r *rig) hear(sender format.NodeID, role format.Role, names []format.Name) {
	r.Hear(format.Origin(sender, role), names, r.now, r.tick())
}

// call takes the roll a second after the last, and returns the senders that are gone.
func (m *master) call(markers map[format.NodeID]format.Marker) (gone []format.NodeID) {
	m.rig.now += time.Second
	estate, senders := m.rig.Loss(m.MarkerState)
	gone, _ = m.rig.NotePoll(estate, Poll{senders, markers, m.rig.now, time.Second, 2 * time.Second})
	return gone
}

// inherit returns what the node repairs if all senders are gone.
func (m *master) inherit(receipts map[format.Digest]time.Duration) []format.Name {
	estate, senders := m.rig.Loss(m.MarkerState)
	orphans, _ := m.rig.Orphans(estate, senders, receipts, m.rig.now)
	repair := m.rig.Inherit(estate, senders, orphans)
	slices.SortFunc(repair.Names, byText)
	return repair.Names
}

func wantNames(t *testing.T, got, want []format.Name) {
	t.Helper()
	if !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}
