package ledger

import (
	"fmt"
	"slices"
	"strings"
	"time"
)

// A Scope is something that a write covers.
type Scope struct {
	Kind ScopeKind
	Name string
}

// A ScopeKind says what a scope's name is.
type ScopeKind string

// The kinds of scope.
const (
	Key    ScopeKind = "key"
	Tag    ScopeKind = "tag"
	Prefix ScopeKind = "prefix"
)

// Everything is what Clear covers.
var Everything = Scope{Prefix, ""}

// Scopes returns a scope for each name.
func (k ScopeKind) Scopes(names ...string) (scopes []Scope) {
	for _, name := range names {
		scopes = append(scopes, Scope{k, name})
	}
	return scopes
}

func (s Scope) covers(v *version) bool {
	switch s.Kind {
	case Key:
		return s.Name == v.Key
	case Tag:
		return slices.Contains(v.Tags, s.Name)
	default:
		return strings.HasPrefix(v.Key, s.Name)
	}
}

func (s Scope) String() string { return fmt.Sprintf("%s %q", s.Kind, s.Name) }

// An Outcome is what a write's caller was told.
type Outcome string

// The outcomes of a write.
const (
	Acknowledged Outcome = "acknowledged"
	// Queued writes hold on their own node, which must replay them.
	Queued Outcome = "unconfirmed"
	// Undecided writes may or may not have happened, and promise nothing.
	Undecided Outcome = "undecided"
	// Refused is an Add that found a live value, or a Take or an Update that found none, and so is no write.
	Refused Outcome = "refused"
)

// A Write is one call that changes the cache.
type Write struct {
	method  string
	node    int
	scopes  []Scope
	values  []*version
	outcome Outcome // "" until it returns
	// found is the value that a Take or an Update read last.
	found *version

	began, returned Moment
	// bindsOwn is when it began to bind its own node, and bindsAll when it began to bind the others. Both
	// are its return, unless Redis missed it or may have forgotten it: then they wait for its replay or repair.
	bindsOwn, bindsAll Moment
	// forgettable is true if Redis had no safe copy of it at the time of a crash or a failover.
	forgettable bool
	// owed is true while it has yet to be replayed or repaired.
	owed bool
	// witnessed is true if another node must repair it when its own is gone.
	witnessed bool

	// settled is when the last command that it sent has run, as far as is known.
	settled Moment
	// lingers is true if that may be after an acknowledgement.
	lingers bool
	// firstRival is the index of the first write that may not have settled when this one began.
	firstRival int
}

// Begin notes that a node is about to make a write.
func (l *Ledger) Begin(method string, node int, scopes []Scope) *Write {
	l.mu.Lock()
	defer l.mu.Unlock()
	w := &Write{
		method: method, node: node, scopes: scopes, began: l.now(), firstRival: l.firstUnsettled,
		returned: never, bindsOwn: never, bindsAll: never, settled: never,
	}
	l.begun = append(l.begun, w)
	return w
}

// Offer returns a new value for w to store. Unless something removes it, it must last for life.
func (l *Ledger) Offer(w *Write, key string, tags []string, life time.Duration) Record {
	l.mu.Lock()
	defer l.mu.Unlock()
	v := &version{Origin: Origin{Key: key, Method: w.method, Node: w.node, Tags: tags, Born: never}, write: w, life: life}
	w.values = append(w.values, v)
	return l.addRecord(v)
}

// OfferInMemory is Offer for a value that must stay on w's node, which may drop it at any time.
func (l *Ledger) OfferInMemory(w *Write, key string, tags []string) Record {
	offered := l.Offer(w, key, tags, 0)
	l.mu.Lock()
	defer l.mu.Unlock()
	l.versionOf(offered).MemoryOnly = true
	return offered
}

// OfferInSecondShape is Offer for a view with another schema version.
func (l *Ledger) OfferInSecondShape(w *Write, key string, tags []string, life time.Duration) Record {
	offered := l.Offer(w, key, tags, life)
	l.mu.Lock()
	defer l.mu.Unlock()
	l.versionOf(offered).SecondShape = true
	return offered
}

// End notes that a write has returned.
func (l *Ledger) End(w *Write, outcome Outcome) {
	l.mu.Lock()
	defer l.mu.Unlock()
	w.outcome = outcome
	w.returned = l.now()
	for _, v := range w.values {
		v.Born = w.returned
		v.Void = v.Void || outcome == Refused
	}
	switch outcome {
	case Acknowledged:
		l.acknowledge(w)
	case Queued:
		w.bindsOwn = w.returned
		l.owe(w)
	default:
		return
	}
	if w.began < l.forgetsUntil {
		l.suspend(w)
	}
	l.writes = append(l.writes, w)
}

func (l *Ledger) acknowledge(w *Write) {
	w.bindsOwn = w.returned
	w.bindsAll = w.returned
	if !w.lingers {
		w.settled = w.returned
	}
	for _, v := range w.values {
		if !v.Void {
			l.stored[v.Key] = append(l.stored[v.Key], v)
		}
	}
	if w.isAdd() {
		won := Read{Method: "winning Add", Key: w.scopes[0].Name, Node: w.node, Began: w.began}
		l.lookups = append(l.lookups, lookup{Read: won, ended: w.returned, by: w})
	}
}

func (w *Write) isAdd() bool { return w.method == "Add" }

// mayRemove is false for a write that was refused, and for an Add that is not known to have won.
// That can store only where there is no value, and its replay must remove none.
func (w *Write) mayRemove() bool {
	return w.outcome == Acknowledged || !w.isAdd() && w.outcome != Refused
}

func (w *Write) covers(v *version) bool {
	return slices.ContainsFunc(w.scopes, func(s Scope) bool { return s.covers(v) })
}

// supersedes is true of a version that the write covers, if it is older than the write,
// or was built from a part that the write supersedes.
func (w *Write) supersedes(v *version) bool {
	return v.write != w && w.covers(v) && (v.Born < w.began || v.part != nil && w.supersedes(v.part))
}

func (w *Write) name() string { return fmt.Sprintf("node %d's %s of %v", w.node, w.method, w.scopes) }

func (w *Write) String() string {
	text := fmt.Sprintf("%s, from %s to %s, %s", w.name(), Format(w.began), Format(w.returned), w.outcome)
	if w.bindsAll != w.returned && w.bindsAll != never {
		text += ", due to be applied again by " + Format(w.bindsAll)
	}
	return text
}
