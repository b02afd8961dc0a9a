package ledger

import (
	"slices"
	"sort"
	"sync"
	"time"
)

// A Ledger holds every version and every write of a run. It is safe for concurrent use.
type Ledger struct {
	now          func() Moment
	maxStaleness time.Duration

	mu       sync.RWMutex
	versions []*version
	// By key: all versions as they were issued, the answers that there is none, and the acknowledged values.
	issued, absences, stored map[string][]*version

	begun  []*Write // all, in the order in which they began
	writes []*Write // those that bind someone, in the order in which they returned
	owed   []*Write // those that their nodes must replay or repair
	// All writes before begun[firstUnsettled] have settled.
	firstUnsettled int
	// Redis may have forgotten the writes that began before forgetsUntil.
	forgetsUntil Moment
	exited       map[int]bool

	drops   []drop
	lookups []lookup // those that are yet to be judged
	notes   []Event
}

// New returns an empty ledger. Its clock must not stand still between two events of which one caused the other.
func New(now func() Moment, maxStaleness time.Duration) *Ledger {
	return &Ledger{
		now: now, maxStaleness: maxStaleness, exited: map[int]bool{},
		issued: map[string][]*version{}, absences: map[string][]*version{}, stored: map[string][]*version{},
	}
}

// Issue returns the value that a loader is to give.
func (l *Ledger) Issue(o Origin) Record {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.addRecord(&version{Origin: o})
}

// IssueAbsence notes that a loader is about to say that there is no such record.
func (l *Ledger) IssueAbsence(o Origin) {
	l.mu.Lock()
	defer l.mu.Unlock()
	v := &version{Origin: o}
	l.add(v)
	l.absences[o.Key] = append(l.absences[o.Key], v)
}

func (l *Ledger) addRecord(v *version) Record {
	l.add(v)
	l.versions = append(l.versions, v)
	v.number = len(l.versions)
	return Record{v.Key, v.number}
}

func (l *Ledger) add(v *version) {
	v.issued = l.now()
	l.issued[v.Key] = append(l.issued[v.Key], v)
}

// BeginLoss notes that Redis is about to forget what it has done since a moment, and whatever it does until EndLoss.
func (l *Ledger) BeginLoss(since Moment) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.forgetsUntil = never
	l.drops = append(l.drops, drop{Everything, l.now(), never})
	for _, w := range l.writes {
		// It may have been replayed or repaired since, and still be owed.
		if w.owed || w.returned > since || w.bindsAll > since && w.bindsAll != never {
			l.suspend(w)
		}
	}
}

// EndLoss notes that the server that forgets is dead.
func (l *Ledger) EndLoss() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.forgetsUntil = l.now()
}

// suspend frees all nodes from a write until it has been repaired. An Add never is.
func (l *Ledger) suspend(w *Write) {
	w.forgettable = true
	w.bindsOwn = never
	w.bindsAll = never
	if !w.isAdd() {
		l.owe(w)
	}
}

func (l *Ledger) owe(w *Write) {
	if !w.owed && !l.exited[w.node] {
		w.owed = true
		l.owed = append(l.owed, w)
	}
}

// Exited notes that a node is gone. If it replayed its queue as it closed, the writes that Redis had missed bind from now on.
func (l *Ledger) Exited(node int, replayed bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.exited[node] = true
	for _, w := range l.owed {
		if w.node != node {
			continue
		}
		w.owed = false
		if replayed && !w.forgettable {
			w.bindsAll = l.now()
		}
	}
	l.owed = slices.DeleteFunc(l.owed, func(w *Write) bool { return !w.owed })
}

// CaughtUp notes that no write is under way, and that the nodes have replayed and repaired all that they owe.
// Those writes bind from now on. It returns how many of them were never acknowledged.
func (l *Ledger) CaughtUp() (missed int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	now := l.now()
	for _, w := range l.owed {
		w.owed = false
		w.bindsAll = now
		w.bindsOwn = min(w.bindsOwn, now)
		if w.outcome == Queued {
			missed++
		}
	}
	l.owed = nil
	l.settleAll(now)
	return missed
}

// AcknowledgedWithin returns the scopes of each write that was made and acknowledged between two moments.
func (l *Ledger) AcknowledgedWithin(from, to Moment) (writes [][]Scope) {
	l.mu.RLock()
	defer l.mu.RUnlock()
	for _, w := range l.writes[l.firstAfter(from):l.firstAfter(to)] {
		if w.began > from && w.outcome == Acknowledged {
			writes = append(writes, w.scopes)
		}
	}
	return writes
}

// firstAfter returns the index of the first write that returned after a moment.
func (l *Ledger) firstAfter(m Moment) int {
	return sort.Search(len(l.writes), func(i int) bool { return l.writes[i].returned > m })
}
