package ledger

import (
	"fmt"
	"slices"
	"time"
)

// This file judges what reads return: a version that a write has superseded must go.

// A Verdict is the judgement of one read.
type Verdict struct {
	// Violation is nil if the read was right.
	Violation *Violation
	// Staleness is how long before the read an acknowledged write had superseded its answer, or zero.
	Staleness time.Duration
	// Distinct is true if the node had never returned that version before.
	Distinct bool
}

// Judge says whether r was right to return got.
func (l *Ledger) Judge(r Read, got Record) Verdict {
	l.mu.RLock()
	defer l.mu.RUnlock()
	v := l.versionOf(got)
	if v == nil || v.Key != r.Key || v.Void {
		return Verdict{Violation: &Violation{Rule: RealValues, Detail: fmt.Sprintf("%v returned %+v", r, got)}}
	}
	staleness, wrong := l.judgeVersion(r, v)
	return Verdict{Violation: wrong, Staleness: staleness, Distinct: v.noteReader(r.Node)}
}

func (l *Ledger) versionOf(got Record) *version {
	if got.Version < 1 || got.Version > len(l.versions) || l.versions[got.Version-1].Key != got.Key {
		return nil
	}
	return l.versions[got.Version-1]
}

// JudgeAbsence is Judge for "not found", which names no version: any one that r could return will do.
func (l *Ledger) JudgeAbsence(r Read) Verdict {
	l.mu.RLock()
	defer l.mu.RUnlock()
	var newest *Violation
	for _, v := range slices.Backward(l.absences[r.Key]) {
		if v.SecondShape != r.SecondShape {
			continue
		}
		_, wrong := l.judgeVersion(r, v)
		if wrong == nil {
			return Verdict{Distinct: v.noteReader(r.Node)}
		}
		if newest == nil {
			newest = wrong
		}
	}
	if newest == nil {
		newest = &Violation{Rule: RealValues, Detail: fmt.Sprintf("%v returned \"not found\", which no loader had said", r)}
	}
	return Verdict{Violation: newest}
}

// BuildOn notes that a loader has read got, under a call that began at the given moment.
// If Redis could not have served got by then, the read was answered by the node itself, as it may be in an outage.
func (l *Ledger) BuildOn(o *Origin, got Record, called Moment) {
	l.mu.RLock()
	defer l.mu.RUnlock()
	o.part = l.versionOf(got)
	if o.part == nil {
		return
	}
	o.confined = o.part.confined
	if o.confined == nil {
		r := Read{Method: "read in a loader", Key: got.Key, Node: o.Node, Began: called, Direct: called, SecondShape: o.SecondShape}
		_, o.confined = l.judgeVersion(r, o.part)
	}
}

func (l *Ledger) judgeVersion(r Read, v *version) (staleness time.Duration, wrong *Violation) {
	if v.SecondShape != r.SecondShape {
		return 0, l.violation(RealValues, v, fmt.Sprintf("%v\n\treturned %v\n\twhich has another shape", r, v))
	}
	if v.MemoryOnly && r.Node != v.Node {
		return 0, l.violation(RealValues, v, fmt.Sprintf("%v\n\treturned %v\n\twhich should not have left its node", r, v))
	}
	if v.confined != nil && r.Node != v.Node {
		return 0, l.violation(NoResurrection, v, fmt.Sprintf("%v\n\treturned %v\n\twhich should not be in Redis, given %s", r, v, v.confined.Detail))
	}
	// The oldest write comes first, since it breaks the strongest rule.
	for _, w := range l.superseding(v) {
		if broken := l.forbids(w, r); broken != "" {
			return 0, l.violation(blame(broken, w, v), v, fmt.Sprintf("%v\n\treturned %v\n\tsuperseded by %v\n\tagainst %s", r, v, w, broken))
		}
		if w.bindsAll == w.returned {
			staleness = max(staleness, r.Began-w.returned)
		}
	}
	return staleness, nil
}

// superseders lists the writes that supersede a version, among the ledger's first so many.
type superseders struct {
	seen   int
	writes []*Write
}

// superseding returns the writes that supersede a version, oldest first.
// It remembers its answer, so that the next call looks only at newer writes.
func (l *Ledger) superseding(v *version) []*Write {
	known := v.superseders.Load()
	if known == nil {
		known = &superseders{seen: l.firstAfter(v.oldest())}
	} else if known.seen == len(l.writes) {
		return known.writes
	}
	writes := slices.Clip(known.writes)
	for _, w := range l.writes[known.seen:] {
		if w.supersedes(v) {
			writes = append(writes, w)
		}
	}
	v.superseders.Store(&superseders{seen: len(l.writes), writes: writes})
	return writes
}

// forbids returns the rule, if any, by which r may not return a value that w superseded.
func (l *Ledger) forbids(w *Write, r Read) Rule {
	switch {
	case w.node == r.Node && w.bindsOwn < r.Began:
		return ReadYourWrites
	case w.bindsAll < r.Direct:
		return NoResurrection
	case w.bindsAll < r.Began-l.maxStaleness:
		return BoundedStaleness
	case w.bindsAll < r.Synced:
		return SyncedStaleness
	}
	return ""
}

// blame names the mechanism that failed, where that says more than the broken rule does.
func blame(broken Rule, w *Write, v *version) Rule {
	switch {
	case w.began <= v.Born:
		return FreshParts
	case w.forgettable:
		return LostWrites
	case w.outcome == Queued && broken != ReadYourWrites:
		return MissedWrites
	}
	return broken
}
