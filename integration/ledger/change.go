package ledger

import (
	"fmt"
	"slices"
)

// This file judges Take and Update: each value goes to at most one of them that succeeds, and each Update stores at most one value.

// Found notes the value that a Take has returned, or that an Update has given to its function. Any value
// that the function made before must not have been stored. Found returns a violation if one has been seen.
func (l *Ledger) Found(w *Write, got Record) *Violation {
	l.mu.Lock()
	defer l.mu.Unlock()
	w.found = l.versionOf(got)
	return l.withdrawOffers(w)
}

func (l *Ledger) withdrawOffers(w *Write) (wrong *Violation) {
	for _, v := range w.values {
		v.Void = true
		if v == w.found || v.readers.Load() != 0 {
			wrong = l.violation(AppliedOnce, v, fmt.Sprintf("%s stored %s\n\tand went on as if it had not", w.name(), v.name()))
		}
	}
	return wrong
}

// Derive returns a new value for an Update to store in place of the one that it has found, with that one's tags and end.
func (l *Ledger) Derive(w *Write) Record {
	l.mu.Lock()
	defer l.mu.Unlock()
	v := &version{Origin: Origin{Key: w.scopes[0].Name, Method: w.method, Node: w.node, Born: never, part: w.found}, write: w}
	if old := w.found; old != nil {
		v.Tags = old.Tags
		// Nothing is known of how long a loaded value must last.
		if old.write != nil {
			v.life = old.life - (w.began - old.write.began)
		}
	}
	w.values = append(w.values, v)
	return l.addRecord(v)
}

// JudgeChange is called after End for a Take or an Update.
func (l *Ledger) JudgeChange(w *Write) *Violation {
	l.mu.Lock()
	defer l.mu.Unlock()
	if w.outcome == Refused {
		w.found = nil
		return l.withdrawOffers(w)
	}
	// If Redis forgets a write, the value that it used up comes back until the repair.
	if w.outcome != Acknowledged || w.found == nil || w.forgettable {
		return nil
	}
	rival := w.found.usedUpBy
	w.found.usedUpBy = w
	if rival == nil || rival.forgettable {
		return nil
	}
	return l.violation(UsedOnce, w.found, fmt.Sprintf("%v\n\tand %v\n\tboth used up %v", rival, w, w.found))
}

// JudgePresence is Judge for a call that says only that a key has a value: any one that r could return will do.
func (l *Ledger) JudgePresence(r Read) *Violation {
	l.mu.RLock()
	defer l.mu.RUnlock()
	var newest *Violation
	for _, v := range slices.Backward(l.issued[r.Key]) {
		if v.number == 0 || v.Void || v.MemoryOnly || v.SecondShape != r.SecondShape {
			continue
		}
		_, wrong := l.judgeVersion(r, v)
		if wrong == nil {
			return nil
		}
		if newest == nil {
			newest = wrong
		}
	}
	if newest == nil {
		newest = &Violation{Rule: RealValues, Detail: fmt.Sprintf("%v found a value, though none was ever stored", r)}
	}
	return newest
}
