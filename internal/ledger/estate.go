package ledger

import (
	"slices"
	"time"

	"github.com/gorgecache/gorge/internal/format"
	"github.com/gorgecache/gorge/internal/random"
)

// An estate is the writes of other nodes that a master may have lost. Each waits
// until its maker has dealt with the loss, or this node or another has repaired it.
type estate struct {
	marker   *Marker
	provenAt time.Duration
	// waitsSince is provenAt, or when the master last failed to answer. Makers cannot come back to one that is down.
	waitsSince time.Duration
	// isWhole is set if the node has heard, and remembers, all that was published in the lost time.
	isWhole bool
	// all the writes, and those that still wait, by their makers
	all     []writeID
	waiting map[format.NodeID][]writeID
	// repairers has all their names, each with the node that has repaired it since, or 0.
	repairers map[format.Name]format.NodeID
}

// An Estate says what is left to do after a loss.
type Estate struct {
	Marker   *Marker
	provenAt time.Duration
	// Waited is how long the makers had had to come back at the last check, which the master ran at Checked.
	// It is negative while the master does not answer.
	Waited  time.Duration
	Checked format.RedisTime
	IsWhole bool
	// Makers are the nodes whose writes still wait.
	Makers []format.NodeID
}

func (l *Ledger) estateOf(m *Marker) *estate {
	for _, e := range l.estates {
		if e.marker == m {
			return e
		}
	}
	return nil
}

// openEstate gathers what has been heard since a time. It takes over from an earlier estate, whose repairs may be lost too.
func (l *Ledger) openEstate(m *Marker, since, now time.Duration) {
	e := &estate{
		marker:     m,
		provenAt:   now,
		waitsSince: now,
		isWhole:    m.hearsSince <= since && l.forgotUntil <= since,
		waiting:    make(map[format.NodeID][]writeID),
		repairers:  make(map[format.Name]format.NodeID),
	}
	if earlier := l.estateOf(m); earlier != nil {
		e.isWhole = earlier.isWhole
		l.closeEstate(earlier, now)
	}
	for _, id := range l.heard.newestFirst(func(w line[struct{}]) bool { return w.at >= since }) {
		e.add(id)
	}
	l.estates = append(l.estates, e)
}

// closeEstate counts its writes as heard now, since a loss of their repairs would bring the old values back again.
func (l *Ledger) closeEstate(e *estate, now time.Duration) {
	for _, id := range e.all {
		//guard:heir-remembers-repairs skip -> TestARepairThatIsLostIsInheritedToo
		l.heard.redate(id, now)
	}
	l.estates = slices.DeleteFunc(l.estates, func(other *estate) bool { return other == e })
}

func (e *estate) add(id writeID) {
	maker, role := format.ParseOrigin(id.origin)
	names := id.names.Names()
	// The other parts of a write may be on this master.
	if role == format.WholeWrite && !slices.ContainsFunc(names, e.marker.Holds) {
		return
	}
	e.all = append(e.all, id)
	e.waiting[maker] = append(e.waiting[maker], id)
	for _, name := range names {
		e.repairers[name] = 0
	}
}

func (e *estate) noteRepair(by format.NodeID, names []format.Name) {
	for _, name := range names {
		if _, waits := e.repairers[name]; waits {
			//guard:heir-hears-repairs skip -> TestOneListenerRepairsForANodeThatIsGone
			e.repairers[name] = by
		}
	}
}

// isRepaired reports whether one node has repaired all of a write. Between the repairs of two, an entry could have been rebuilt.
func (e *estate) isRepaired(id writeID) bool {
	names := id.names.Names()
	first := e.repairers[names[0]]
	return first != 0 && !slices.ContainsFunc(names, func(name format.Name) bool { return e.repairers[name] != first })
}

// NoteSilence says that a master has not answered a check.
func (l *Ledger) NoteSilence(m *Marker, now time.Duration) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if e := l.estateOf(m); e != nil {
		e.waitsSince = now
	}
}

// Estates returns those that are open, without the writes that other nodes have repaired.
func (l *Ledger) Estates() (open []Estate) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, e := range l.estates {
		for maker, ids := range e.waiting {
			e.waiting[maker] = slices.DeleteFunc(ids, e.isRepaired)
			if len(e.waiting[maker]) == 0 {
				delete(e.waiting, maker)
			}
		}
		open = append(open, Estate{
			Marker: e.marker, provenAt: e.provenAt, IsWhole: e.isWhole, Makers: random.Keys(e.waiting),
			Waited: e.marker.clockSent - e.waitsSince, Checked: e.marker.checked,
		})
	}
	return open
}

// Resolve drops the writes of the makers that are back, and queues those of the makers that are gone.
// It closes the estate if no write is left. It does nothing if there has been another loss since Estates.
func (l *Ledger) Resolve(open Estate, back, gone []format.NodeID, now time.Duration) (_ Repair, isClosed bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	e := l.estateOf(open.Marker)
	if e == nil || e.provenAt != open.provenAt {
		return Repair{}, false
	}
	var names []format.Name
	for _, maker := range gone {
		for _, id := range slices.DeleteFunc(e.waiting[maker], e.isRepaired) {
			//guard:inherit skip -> TestAListenerRepairsForANodeThatHasClosed
			names = append(names, id.names.Names()...)
		}
	}
	for _, maker := range slices.Concat(back, gone) {
		delete(e.waiting, maker)
	}
	isClosed = len(e.waiting) == 0
	if isClosed {
		l.closeEstate(e, now)
	}
	return l.repair(names, false), isClosed
}

// ReportUnknown returns the Repair for a loss of which no node knows all the writes.
func (l *Ledger) ReportUnknown() Repair {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.repair(nil, true)
}
