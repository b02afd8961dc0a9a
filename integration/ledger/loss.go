package ledger

import "slices"

// This file says who must apply a write again, once Redis has missed or lost it.

// BeginLoss notes that Redis is about to forget what it has done since a moment, and whatever it does until EndLoss.
func (l *Ledger) BeginLoss(since Moment) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.forgetsUntil = never
	l.drops = append(l.drops, drop{Everything, l.now(), never})
	for _, w := range l.writes {
		// It may have been replayed or repaired since, and still be owed.
		if w.owed || w.returned > since || w.bindsAll > since && w.bindsAll != never {
			// If only its repair is lost, the witness is not known to have heard that.
			w.witnessed = w.witnessed && w.returned > since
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

// MayHaveLostSince reports whether Redis may have forgotten anything that it has done since a moment.
func (l *Ledger) MayHaveLostSince(m Moment) bool {
	l.mu.RLock()
	defer l.mu.RUnlock()
	return m < l.forgetsUntil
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
	if !w.owed {
		w.owed = true
		l.owed = append(l.owed, w)
	}
}

// Witnessed notes that a node which never exits has heard every message between two moments, and has since written to every master.
// So if Redis loses a write from that time, that node has proof of it, and must repair it if its maker is gone.
func (l *Ledger) Witnessed(witness int, from, to Moment) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.witness = witness
	for _, w := range l.writes[l.firstAfter(from):l.firstAfter(to)] {
		w.witnessed = w.witnessed || w.began > from && w.outcome == Acknowledged && !w.forgettable
	}
}

// Unproven notes that a node may find no proof of the present loss, since Redis lacks the keys that would show it.
func (l *Ledger) Unproven(node int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.unproven[node] = true
}

// Exited notes that a node is gone. If it replayed its queue as it closed, the writes that Redis had missed bind from now on.
func (l *Ledger) Exited(node int, replayed bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.exited[node] = true
	for _, w := range l.owed {
		if w.node == node && replayed && !w.forgettable {
			w.owed = false
			w.bindsAll = l.now()
		}
	}
	l.owed = slices.DeleteFunc(l.owed, func(w *Write) bool { return !w.owed })
}

// CaughtUp notes that no write is under way, and that the nodes have replayed and repaired all that they owe. Those
// writes bind from now on. It returns how many of them were never acknowledged, and how many are of nodes that are gone.
func (l *Ledger) CaughtUp() (missed, inherited int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	now := l.now()
	for _, w := range l.owed {
		w.owed = false
		w.witnessed = w.witnessed && !l.unproven[l.witness]
		isGone := l.exited[w.node]
		if w.forgettable && l.unproven[w.node] || isGone && !w.witnessed {
			continue
		}
		w.bindsAll = now
		w.bindsOwn = min(w.bindsOwn, now)
		if w.outcome == Queued {
			missed++
		}
		if isGone {
			inherited++
		}
	}
	l.owed = nil
	clear(l.unproven)
	l.settleAll(now)
	return missed, inherited
}
