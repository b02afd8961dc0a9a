package ledger

import (
	"cmp"
	"fmt"
	"slices"
)

// This file judges what reads do not find: a value from an acknowledged Set or Add must stay.
// A lookup is judged later, once all that could excuse it has been noted.

// A lookup is a call that has learnt whether a key has a value.
type lookup struct {
	Read
	ended Moment
	found bool
	// by is set if the call is itself a write.
	by *Write
}

// A drop is a time during which what a scope covers may go, through no write.
type drop struct {
	scope       Scope
	from, until Moment
}

// LookedUp notes that a read, which does not load, has just found a value or found none.
func (l *Ledger) LookedUp(r Read, found bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.lookups = append(l.lookups, lookup{Read: r, ended: l.now(), found: found})
}

// Dropped notes that Redis has just lost, by itself, the values that a scope covers.
func (l *Ledger) Dropped(scope Scope) {
	l.mu.Lock()
	defer l.mu.Unlock()
	now := l.now()
	l.drops = append(l.drops, drop{scope, now, now})
}

// DroppedSince is Dropped for news that comes late: the values went at some time between a moment and now.
func (l *Ledger) DroppedSince(scope Scope, since Moment) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.drops = append(l.drops, drop{scope, since, l.now()})
}

// Linger notes that a command of a node's, sent between since and now, may run after the node has sent it again and had an answer.
// The writes that it could belong to then cover as unconfirmed ones do.
func (l *Ledger) Linger(node int, since Moment) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, w := range l.begun[l.firstUnsettled:] {
		if w.node == node && w.returned >= since {
			w.lingers = true
			w.settled = never
		}
	}
}

// settleAll ends all that lasts until the nodes have caught up.
func (l *Ledger) settleAll(now Moment) {
	for _, w := range l.begun[l.firstUnsettled:] {
		w.settled = min(w.settled, now)
	}
	l.firstUnsettled = len(l.begun)
	for i := range l.drops {
		l.drops[i].until = min(l.drops[i].until, now)
	}
}

// JudgeLookups judges the lookups since its last call. Beside the violations,
// it returns the number that found a value in Redis which nothing would have excused them for missing.
func (l *Ledger) JudgeLookups() (kept int, violations []*Violation) {
	l.mu.Lock()
	defer l.mu.Unlock()
	slices.SortFunc(l.drops, func(a, b drop) int { return cmp.Compare(a.until, b.until) })
	for _, look := range l.lookups {
		v := l.newestStored(look.Key, look.Began)
		switch {
		case v == nil || v.SecondShape != look.SecondShape || l.mayBeGone(v, look):
		case look.found && look.Direct > 0:
			kept++
		case look.found: // in L1, perhaps
		case !l.mayDoubtRedis(look, v):
			wrong := l.violation(KeepsValues, v, fmt.Sprintf("%v\n\tdid not find %v\n\tthough nothing has removed it", look.Read, v))
			wrong.To = look.ended
			violations = append(violations, wrong)
		}
	}
	l.lookups = nil
	return kept, violations
}

// newestStored returns the last value of key that was acknowledged before a moment, or nil. Its write covers the earlier ones.
func (l *Ledger) newestStored(key string, before Moment) *version {
	for _, v := range slices.Backward(l.stored[key]) {
		if v.Born < before {
			return v
		}
	}
	return nil
}

// mayBeGone reports whether anything may have removed v between the start of its write and the end of the lookup.
func (l *Ledger) mayBeGone(v *version, look lookup) bool {
	from, to := v.write.began, look.ended
	isCovering := func(w *Write) bool {
		return w != v.write && w != look.by && w.mayRemove() && w.began < to && w.settled > from && w.covers(v)
	}
	return to-from >= v.life ||
		l.wasLoaded(v.Key, from, to) ||
		l.wasDropped(v, from, to) ||
		slices.ContainsFunc(l.begun[v.write.firstRival:], isCovering)
}

// wasDropped reports whether Redis may have dropped v between two moments. The drops must be sorted by their ends.
func (l *Ledger) wasDropped(v *version, from, to Moment) bool {
	for _, d := range slices.Backward(l.drops) {
		if d.until <= from {
			break
		}
		if d.from < to && d.scope.covers(v) {
			return true
		}
	}
	return false
}

// wasLoaded reports whether a load of key, begun between two moments, has given an answer that may be cached.
func (l *Ledger) wasLoaded(key string, from, to Moment) bool {
	for _, v := range slices.Backward(l.issued[key]) {
		if v.issued < from {
			break
		}
		if v.write == nil && !v.Void && !v.MemoryOnly && from < v.Born && v.Born < to {
			return true
		}
	}
	return false
}

// mayDoubtRedis reports whether the lookup's node may have had writes to replay. It then takes
// no answer from Redis that any invalidation overtakes, even that of a new subscription.
func (l *Ledger) mayDoubtRedis(look lookup, v *version) bool {
	isWaiting := func(w *Write) bool {
		failed := w.outcome != Acknowledged && w.outcome != Refused
		return failed && w.node == look.Node && w.began < look.ended && w.settled > look.Began
	}
	return look.by == nil && slices.ContainsFunc(l.begun[v.write.firstRival:], isWaiting)
}
