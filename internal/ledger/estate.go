package ledger

import (
	"slices"
	"time"

	"github.com/gorgecache/gorge/internal/format"
	"github.com/gorgecache/gorge/internal/random"
)

// An Estate is the writes of other nodes that a master may have lost. Each waits
// until its maker has dealt with the loss, or this node or another has repaired it.
type Estate struct {
	Marker *Marker
	// IsWhole is set if the node has heard, and remembers, all that was published in the lost time.
	IsWhole  bool
	provenAt time.Duration

	// The rest is guarded by the Ledger's mutex.

	// waitsSince is provenAt, or when the master last failed to answer. Makers cannot come back to one that is down.
	waitsSince time.Duration
	// all the writes, and those that still wait, by their makers
	all     []writeID
	waiting map[format.NodeID][]writeID
	// repairs are those that other nodes have announced since the loss.
	repairs history[struct{}]
}

func (e *Estate) add(id writeID) {
	maker, _ := format.ParseOrigin(id.origin)
	e.all = append(e.all, id)
	e.waiting[maker] = append(e.waiting[maker], id)
}

// openEstate gathers what has been heard since a time. It takes over from an earlier estate, whose repairs may be lost too.
func (l *Ledger) openEstate(m *Marker, since, now time.Duration) {
	e := &Estate{Marker: m, provenAt: now, waitsSince: now, waiting: make(map[format.NodeID][]writeID)}
	e.IsWhole = m.hearsSince <= since && l.forgotUntil <= since
	if earlier := l.estates[m]; earlier != nil {
		e.IsWhole = earlier.IsWhole
		l.closeEstate(earlier, now)
	}
	for _, id := range l.heard.newestFirst(func(w line[struct{}]) bool { return w.at >= since }) {
		e.add(id)
	}
	l.estates[m] = e
}

// closeEstate counts its writes as heard now, since a loss of their repairs would bring the old values back again.
func (l *Ledger) closeEstate(e *Estate, now time.Duration) {
	for _, id := range e.all {
		//guard:heir-remembers-repairs skip -> TestARepairThatIsLostIsInheritedToo
		l.heard.redate(id, now)
	}
	delete(l.estates, e.Marker)
}

// A Wait says how far an estate has got, as of a check.
type Wait struct {
	*Estate
	// Makers are the nodes whose writes still wait. They have had so long to come back.
	Makers []format.NodeID
	Length time.Duration
}

// Wait follows a check of m that was sent at a time. It reports false if m has no estate, or the check was not answered.
func (l *Ledger) Wait(m *Marker, sent time.Duration, isAnswered bool) (Wait, bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	e := l.estates[m]
	if e == nil {
		return Wait{}, false
	}
	if !isAnswered {
		e.waitsSince = sent
	}
	return Wait{e, random.Keys(e.waiting), sent - e.waitsSince}, isAnswered
}

// Orphans returns the names that are left to repair for makers that are gone.
func (l *Ledger) Orphans(e *Estate, gone []format.NodeID) (orphans []format.Name) {
	if len(gone) == 0 {
		return nil
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	writes := e.writesOf(gone)
	repairers := e.repairersOf(writes)
	for _, names := range writes {
		// One node must have repaired all of a write. Between the repairs of two, an entry could have been rebuilt.
		hasRepairedAll := func(node format.NodeID) bool {
			return !slices.ContainsFunc(names, func(name format.Name) bool { return !slices.Contains(repairers[name], node) })
		}
		//guard:heir-hears-repairs true -> TestOneListenerRepairsForANodeThatIsGone
		if !slices.ContainsFunc(repairers[names[0]], hasRepairedAll) {
			//guard:inherit skip -> TestAListenerRepairsForANodeThatHasClosed
			orphans = append(orphans, names...)
		}
	}
	return orphans
}

// writesOf leaves out the writes that are known to have gone to other masters.
func (e *Estate) writesOf(makers []format.NodeID) (writes [][]format.Name) {
	for _, maker := range makers {
		for _, id := range e.waiting[maker] {
			_, role := format.ParseOrigin(id.origin)
			names := id.names.Names()
			if role == format.PartOfWrite || slices.ContainsFunc(names, e.Marker.Holds) {
				writes = append(writes, names)
			}
		}
	}
	return writes
}

func (e *Estate) repairersOf(writes [][]format.Name) map[format.Name][]format.NodeID {
	repairers := make(map[format.Name][]format.NodeID)
	for _, name := range slices.Concat(writes...) {
		repairers[name] = nil
	}
	for _, id := range e.repairs.newestFirst(func(line[struct{}]) bool { return true }) {
		repairer, _ := format.ParseOrigin(id.origin)
		for _, name := range id.names.Names() {
			if known, isWanted := repairers[name]; isWanted {
				repairers[name] = append(known, repairer)
			}
		}
	}
	return repairers
}

// Resolve queues orphans, and ends the wait for some makers. With the last of them the estate closes. The loss is then
// partial, unless this node or another has the whole of it. After another loss, Resolve leaves all to the new estate.
func (l *Ledger) Resolve(e *Estate, makers []format.NodeID, orphans []format.Name, hasWitness bool, now time.Duration) Repair {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.estates[e.Marker] != e {
		return Repair{}
	}
	for _, maker := range makers {
		delete(e.waiting, maker)
	}
	isDone := len(e.waiting) == 0
	if isDone {
		l.closeEstate(e, now)
	}
	return l.repair(orphans, isDone && !hasWitness)
}
