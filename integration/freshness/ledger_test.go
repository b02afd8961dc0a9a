package freshness

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"sync"
	"time"
)

// A moment is the time since a run began, on the monotonic clock that all its nodes share.
// Calls are timed from outside, so they seem to begin early and end late: doubt never convicts.
type moment = time.Duration

const never = moment(math.MaxInt64)

// A rule is something that the checker enforces.
type rule string

const (
	readYourWrites   rule = "guarantee 1 (read your writes)"
	noResurrection   rule = "guarantee 2 (no resurrection)"
	boundedStaleness rule = "guarantee 3 (bounded staleness)"
	syncedStaleness  rule = "guarantee 3 (after Sync)"
	fetchAnswers     rule = "guarantee 5 (Fetch answers)"
	missedWrites     rule = "guarantee 5 (missed writes apply)"
	realValues       rule = "only values given for the key"
	keepsCaching     rule = "keeps caching"
	enoughTraffic    rule = "enough traffic"
)

type violation struct {
	rule   rule
	detail string
}

// A record is what the cache holds. Every load and every write of a value gives a new version.
type record struct {
	Key     string
	Version int
}

// A version is the origin of a record, or of an answer that there is none.
type version struct {
	key, origin string
	node        int
	tags        []string
	// born is when its load had begun, or the call that set it had returned: a later write supersedes it.
	born moment
	lost bool // it was offered to an Add that lost
}

// A scope is something that a write covers.
type scope struct {
	kind scopeKind
	name string
}

type scopeKind string

const (
	keyScope    scopeKind = "key"
	tagScope    scopeKind = "tag"
	prefixScope scopeKind = "prefix" // Clear covers the empty one
)

// scopes lists all that covers the version. Writes delete only prefixes that end in a colon.
func (v *version) scopes(into []scope) []scope {
	into = append(into, scope{keyScope, v.key}, scope{prefixScope, ""})
	for i := range len(v.key) {
		if v.key[i] == ':' {
			into = append(into, scope{prefixScope, v.key[:i+1]})
		}
	}
	for _, tag := range v.tags {
		into = append(into, scope{tagScope, tag})
	}
	return into
}

type write struct {
	method          string
	node            int
	scopes          []scope
	err             error
	began, returned moment
	// applied is when it was acknowledged or, if Redis missed it, when its node had replayed it.
	applied moment
}

type read struct {
	method, key string
	node        int
	began       moment
	synced      moment // when the newest Sync began, of those that had succeeded on the node
	direct      moment // if set, neither L1 nor a flight that began before this can have answered it
}

// A ledger holds every version and every write of a run, and judges reads by them.
type ledger struct {
	now          func() moment
	maxStaleness time.Duration

	mu       sync.RWMutex
	versions []*version
	absences map[string][]*version
	writes   map[scope][]*write // in the order in which they returned
	missed   []*write
}

func newLedger(now func() moment, maxStaleness time.Duration) *ledger {
	return &ledger{now: now, maxStaleness: maxStaleness, absences: map[string][]*version{}, writes: map[scope][]*write{}}
}

func (l *ledger) issue(v version) record {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.versions = append(l.versions, &v)
	return record{v.key, len(l.versions)}
}

func (l *ledger) issueAbsence(v version) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.absences[v.key] = append(l.absences[v.key], &v)
}

// offered notes that the call to which the records were given has returned.
func (l *ledger) offered(lost bool, records ...record) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, r := range records {
		v := l.versions[r.Version-1]
		v.born, v.lost = l.now(), lost
	}
}

// wrote notes that a write has returned. A replay is owed if Redis missed it.
func (l *ledger) wrote(w write, owed bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	w.returned, w.applied = l.now(), never
	if w.err == nil {
		w.applied = w.returned
	} else if owed {
		l.missed = append(l.missed, &w)
	}
	for _, s := range w.scopes {
		l.writes[s] = append(l.writes[s], &w)
	}
}

// replayed makes all missed writes bind from now on, as acknowledged ones do, and returns their number.
func (l *ledger) replayed() int {
	l.mu.Lock()
	defer l.mu.Unlock()
	n := len(l.missed)
	for _, w := range l.missed {
		w.applied = l.now()
	}
	l.missed = nil
	return n
}

// judge returns the violation, if r was wrong to return got. Otherwise it returns how long before r
// an acknowledged write had superseded got, which is zero for a fresh one.
func (l *ledger) judge(r read, got record) (time.Duration, *violation) {
	l.mu.RLock()
	defer l.mu.RUnlock()
	if got.Version > 0 && got.Version <= len(l.versions) {
		if v := l.versions[got.Version-1]; v.key == r.key && got.Key == r.key && !v.lost {
			return l.judgeVersion(r, v)
		}
	}
	return 0, &violation{realValues, fmt.Sprintf("%v returned %+v", r, got)}
}

// judgeAbsence is judge for "not found", which names no version: any one that r could return will do.
func (l *ledger) judgeAbsence(r read) *violation {
	l.mu.RLock()
	defer l.mu.RUnlock()
	var newest *violation
	for _, v := range slices.Backward(l.absences[r.key]) {
		_, wrong := l.judgeVersion(r, v)
		if wrong == nil {
			return nil
		}
		if newest == nil {
			newest = wrong
		}
	}
	if newest == nil {
		return &violation{realValues, fmt.Sprintf("%v returned \"not found\", which no loader had said", r)}
	}
	return newest
}

func (l *ledger) judgeVersion(r read, v *version) (staleness time.Duration, wrong *violation) {
	var buffer [8]scope
	for _, s := range v.scopes(buffer[:0]) {
		// The oldest write comes first, since it breaks the strongest rule.
		writes := l.writes[s]
		first := len(writes)
		for first > 0 && writes[first-1].returned > v.born {
			first--
		}
		for _, w := range writes[first:] {
			if w.began <= v.born {
				continue
			}
			if broken := l.forbids(w, r); broken != "" {
				return 0, &violation{broken, fmt.Sprintf("%v\n\treturned %v\n\tsuperseded through %s %q by %v", r, v, s.kind, s.name, w)}
			}
			if w.err == nil {
				staleness = max(staleness, r.began-w.applied)
			}
		}
	}
	return staleness, nil
}

// forbids returns the rule, if any, by which r may not return a value that w superseded.
func (l *ledger) forbids(w *write, r read) rule {
	var broken rule
	switch {
	case w.node == r.node && w.returned < r.began:
		return readYourWrites
	case w.applied < r.direct:
		broken = noResurrection
	case w.applied < r.began-l.maxStaleness:
		broken = boundedStaleness
	case w.applied < r.synced:
		broken = syncedStaleness
	}
	if broken != "" && w.err != nil {
		return missedWrites
	}
	return broken
}

func (r read) String() string {
	return fmt.Sprintf("%s of %q, begun on node %d at %v (last Sync at %v)", r.method, r.key, r.node, r.began, r.synced)
}

func (v *version) String() string {
	return fmt.Sprintf("the %s of node %d at %v, tagged %s", v.origin, v.node, v.born, strings.Join(v.tags, ","))
}

func (w *write) String() string {
	text := fmt.Sprintf("%s on node %d from %v to %v", w.method, w.node, w.began, w.returned)
	if w.err != nil {
		text += fmt.Sprintf(" (%v)", w.err)
		if w.applied != never {
			text += fmt.Sprintf(", replayed by %v", w.applied)
		}
	}
	return text
}
