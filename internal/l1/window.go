package l1

// A window is the room of the queue of loaded entries, in units of cost. A wide one suits keys that are read in bursts,
// and a narrow one leaves more for keys that stay popular.
//
// It adapts by hill climbing with shadow queues, as Cliffhanger does (Cidon and others, NSDI 2016). The window and the main
// part each remember equally many keys that they have lost. A miss of such a key shows what more room would have
// gained on that side, which then takes that entry's room from the other.
type window struct {
	size, least, most        int64
	lostByWindow, lostByMain ghosts
	// credit is earned by hits in the window, and spent by keys that come back and pass through it unread.
	credit int64
}

// fitGhosts lets each side look a quarter of L1 beyond its end.
func (w *window) fitGhosts(items int64) {
	w.lostByWindow.fit(items / 4)
	w.lostByMain.fit(items / 4)
}

// noteMiss takes in the load of a key that L1 did not hold.
func (w *window) noteMiss(hash uint64, cost int64) {
	switch {
	case w.lostByMain.has(hash):
		// The ghost stays, since the main part would have served every later miss too.
		w.shrink(cost)
	case w.lostByWindow.has(hash):
		w.lostByWindow.remove(hash)
		w.size += min(cost, w.most-w.size)
	}
}

// noteHit takes in an entry that was read in the window.
func (w *window) noteHit(cost int64) { w.credit += min(2*cost, w.most/4-w.credit) }

// noteFutileStay takes in a key that came back, was not read in the window, and was then refused by the main part.
//
// In a loop over more keys than fit, each key misses just after the window has lost it. The shadow queues would widen the window
// for ever, though it never hits and the main part always does. So a window shrinks if such keys far outnumber its hits.
func (w *window) noteFutileStay(cost int64) {
	if w.credit >= cost {
		w.credit -= cost
	} else {
		w.shrink(cost)
	}
}

func (w *window) shrink(cost int64) { w.size = max(w.size-cost, w.least) }
