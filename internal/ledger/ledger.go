// Package ledger is all that a node knows of writes. It has no I/O, clock or goroutine: times are the caller's.
//
// A write is in one of four states:
//
//   - Unconfirmed: Redis may not have it. It waits in the [Queue].
//   - Confirmed: it is remembered, with its marks, in case Redis loses it.
//   - Heard: another node made it. It is remembered in case Redis loses it and that node is gone.
//   - Lost: a [MarkerState] has proven that Redis went back to before it. The node's own goes back into the
//     Queue at once. A heard one waits in a [Loss], until its sender is known to be back or gone.
package ledger

import (
	"cmp"
	"math"
	"slices"
	"sync"
	"time"

	"github.com/gorgecache/gorge/internal/format"
)

const never = time.Duration(math.MaxInt64)

// A Ledger is one node's. It is safe for concurrent use.
type Ledger struct {
	Queue Queue

	mu sync.Mutex
	// Each has its own bounds, so that other nodes' writes never push out this node's, and repairs push out no write.
	confirmed                 history[[]WritePosition]
	heardWrites, heardRepairs history[struct{}]
	// The node has missed no message since hearsSince. It heard the newest write that it has forgotten at forgotUntil.
	// The two tell whether it is a witness of a loss: whether it knows all the writes that Redis may have lost.
	hearsSince, forgotUntil time.Duration
	losses                  map[*MarkerState]*Loss
	// isLossReported is cleared by each loss, and set once a Repair has told of it.
	isLossReported bool
}

// New returns the ledger of a node that has yet to subscribe.
func New() *Ledger { return &Ledger{hearsSince: never, losses: make(map[*MarkerState]*Loss)} }

// A WritePosition is the position of a write, or of part of one, on one master.
type WritePosition struct {
	Marker *MarkerState
	format.Position
}

// A Repair says what has been queued because Redis lost it. Its zero value is nothing.
type Repair struct {
	Names []format.Name
	// IsNewLoss is set in the first Repair for a loss.
	IsNewLoss bool
	// IsPartial is set if Redis has lost more than the node remembers, or has room to queue.
	IsPartial bool
}

// Confirm remembers a write that Redis has confirmed.
func (l *Ledger) Confirm(names []format.Name, marks []WritePosition, now time.Duration) Repair {
	l.mu.Lock()
	defer l.mu.Unlock()
	// The loss may have been found, and repaired, while this write's reply was on its way.
	//guard:repair-late-reply false -> TestWriteAcknowledgedAfterItsLossWasRepaired
	if slices.ContainsFunc(marks, WritePosition.precedesALoss) {
		return l.repair(names, false)
	}
	// Each piece has all the marks. So if one name is lost, all are repaired: an entry
	// that stayed removed may since have been rebuilt from one that came back.
	for piece := range format.Pieces(names) {
		id := writeID{names: format.Pack(piece)}
		earlier := l.confirmed.take(id)
		forgotten := l.confirmed.put(id, remembered[[]WritePosition]{latest(marks, earlier.detail), now})
		for _, old := range forgotten {
			for _, mark := range old.detail {
				mark.Marker.noteForgotten(mark.Position, old.at)
			}
		}
	}
	return Repair{}
}

// latest returns marks, and those of an earlier write of the same names that Redis ran after them, or on other masters.
// If Redis has the write that it ran last, the other does not matter.
func latest(marks, earlier []WritePosition) []WritePosition {
	marks = slices.Clip(marks)
	for _, old := range earlier {
		follows := func(m WritePosition) bool { return m.Marker == old.Marker && !m.Before(old.Position) }
		if !slices.ContainsFunc(marks, follows) {
			marks = append(marks, old)
		}
	}
	return marks
}

// HasWritten reports whether the node remembers a write of its own.
func (l *Ledger) HasWritten() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return !l.confirmed.isEmpty()
}

// Hear remembers another node's message, which was published after publishedAfter and has arrived now.
func (l *Ledger) Hear(origin uint64, names []format.Name, publishedAfter, now time.Duration) {
	id := writeID{origin, format.Pack(names)}
	l.mu.Lock()
	defer l.mu.Unlock()
	heard := &l.heardWrites
	if _, role := format.ParseOrigin(origin); role == format.Repair {
		heard = &l.heardRepairs
	}
	l.remember(heard, id, now)
	for _, loss := range l.losses {
		//guard:heir-late-message false -> TestALostWriteThatIsHeardAfterItsLossIsInherited
		if publishedAfter <= loss.provenAt {
			loss.add(id, now)
		}
	}
}

func (l *Ledger) remember(heard *history[struct{}], id writeID, now time.Duration) {
	for _, old := range heard.put(id, remembered[struct{}]{at: now}) {
		l.forgotUntil = max(l.forgotUntil, old.at)
	}
}

// NoteMessageGap notes that the node may have missed messages until now.
func (l *Ledger) NoteMessageGap(now time.Duration) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.hearsSince = now
}

// repairOwn queues the node's own writes that fall in a loss. The caller holds mu.
func (l *Ledger) repairOwn(m *MarkerState, lost span) Repair {
	isLost := func(mark WritePosition) bool { return mark.Marker == m && lost.covers(mark.Position) }
	var ids []writeID
	times := make(map[writeID]time.Duration)
	for id, remembered := range l.confirmed.since(lost.since) {
		if slices.ContainsFunc(remembered.detail, isLost) {
			ids = append(ids, id)
			times[id] = remembered.at
		}
	}
	// The newest come first, in case not all fit.
	slices.SortFunc(ids, func(a, b writeID) int { return cmp.Compare(times[b], times[a]) })
	var names []format.Name
	for _, id := range ids {
		l.confirmed.take(id)
		names = append(names, id.names.Names()...)
	}
	return l.repair(names, lost.covers(m.forgotten) && m.forgottenAt >= lost.since)
}

// repair queues names, the first ones if not all fit. The caller holds mu.
func (l *Ledger) repair(names []format.Name, hasForgotten bool) Repair {
	//guard:repair zero arg 1 -> TestLostClearIsRepaired
	queued, isFull := l.Queue.addRepair(names)
	r := Repair{Names: queued, IsPartial: isFull || hasForgotten}
	if len(queued) > 0 || r.IsPartial {
		r.IsNewLoss = !l.isLossReported
		l.isLossReported = true
	}
	return r
}
