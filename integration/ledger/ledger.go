package ledger

import (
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
	owed   []*Write // those that the nodes must replay or repair
	// All writes before begun[firstUnsettled] have settled.
	firstUnsettled int
	// Redis may have forgotten the writes that began before forgetsUntil.
	forgetsUntil     Moment
	exited, unproven map[int]bool
	// witness is the node that was last given to Witnessed.
	witness int

	drops   []drop
	lookups []lookup // those that are yet to be judged
	notes   []Event
}

// New returns an empty ledger. Its clock must not stand still between two events of which one caused the other.
func New(now func() Moment, maxStaleness time.Duration) *Ledger {
	return &Ledger{
		now: now, maxStaleness: maxStaleness, exited: map[int]bool{}, unproven: map[int]bool{},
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
