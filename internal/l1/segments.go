package l1

// maxSteps bounds the entries that one plan looks at, and so the time for which it holds up loads and invalidations.
const maxSteps = 4096

// segments track which part of L1 each entry is in, and choose the entries that move. They follow W-TinyLFU
// (Einziger, Friedman and Manes, 2017), with second chances in place of LRU lists, so that a hit moves nothing.
//
//  1. A new entry waits in a queue, so it is there to be read, and has time to show that it is wanted.
//  2. When its room is needed, it goes on to the main part. If that is full, it must have been read or have been here before.
//  3. A fifth of the main part is on probation, in Ristretto. That admits an entry if it was read as often as the
//     one that it would push out.
//  4. A hit on probation makes an entry protected. The protected entry that has gone unread longest goes back in its place.
//
// Nothing leaves the queues for new entries until L1 is full. Sizes are in units of cost: entries, or bytes if those are bounded.
type segments struct {
	room int64
	// minCost makes a bound on bytes a bound on items as well. It is 0 if bytes are not bounded.
	minCost int64
	// margin is freed beyond what is needed, so that the next entries get in without a wait.
	margin int64
	// writtenRoom is what written entries may use even in a full L1.
	writtenRoom int64
	window      window

	queues [offered]fifo
	// probationCost is that of the entries that Ristretto holds, or is about to be given.
	probationCost int64
	// droppedUnread tells a key that comes back from one that is new.
	droppedUnread ghosts
}

// newSegments counts in whole entries, so that no room is wasted.
func newSegments(room, minCost int64) segments {
	const leastLoaded = 8
	unit := max(minCost, 1)
	entries := room / unit
	least := max(entries/32, min(leastLoaded, entries/4))
	return segments{
		room:    room,
		minCost: minCost,
		margin:  least / 4 * unit,
		// A written entry cannot be loaded again, so those get far more.
		writtenRoom: entries / 2 * unit,
		window:      window{size: max(least, entries/10) * unit, least: least * unit, most: max(least, entries/5*4) * unit},
	}
}

func (s *segments) cost(e *Entry) int64 {
	if s.minCost == 0 {
		return 1
	}
	return max(int64(e.bytes), s.minCost)
}

// add puts e in a segment, at the end of its queue if it has one.
func (s *segments) add(e *Entry, to segment) {
	e.segment = to
	switch {
	case to.isQueue():
		s.queues[to].push(e, s.cost(e))
	case to.isProbation():
		s.probationCost += s.cost(e)
	}
}

func (s *segments) remove(e *Entry) {
	switch {
	case e.segment.isQueue():
		s.queues[e.segment].remove(e, s.cost(e))
	case e.segment.isProbation():
		s.probationCost -= s.cost(e)
	}
}

func (s *segments) move(e *Entry, to segment) {
	s.remove(e)
	s.add(e, to)
}

func (s *segments) mainCost() int64 { return s.queues[protected].cost + s.probationCost }

// mainRoom is what the new entries leave. Written ones take their part from the window too, once that is the larger.
func (s *segments) mainRoom() int64 {
	room := s.room
	if cost := s.queues[written].cost; cost > 0 {
		room -= min(cost+s.margin, s.writtenRoom)
	}
	return room - min(s.window.size, max(room/5*4, s.window.least))
}

// A plan names the entries to drop, and those to offer to Ristretto.
type plan struct {
	drops, offers []*Entry
	probationRoom int64
}

// A planner moves entries on until enough room will be free.
type planner struct {
	*segments
	plan
	protectedRoom int64
	steps         int
	// secondChances is the cost that may still go round the window again. Its bound keeps the newest entries in.
	secondChances int64
}

// makeRoom plans the evictions for an L1 of so many items that is over its bounds.
func (s *segments) makeRoom(items int64) plan {
	s.droppedUnread.fit(2 * items)
	s.window.fitGhosts(items)

	p := planner{segments: s, secondChances: s.queues[loaded].cost / 2}
	mainRoom := s.mainRoom()
	p.probationRoom = max(mainRoom/5, s.minCost, 1)
	p.protectedRoom = max(mainRoom-p.probationRoom, 0)
	for ; p.steps < maxSteps/2 && s.queues[protected].cost > p.protectedRoom; p.steps++ {
		p.shortenProtected()
	}
	for ; p.steps < maxSteps && p.costAfterwards() > s.room-s.margin; p.steps++ {
		e := p.nextToLeave()
		if e == nil {
			break
		}
		p.moveOn(e)
	}
	return p.plan
}

// costAfterwards is what L1 will hold once the plan is carried out.
func (p *planner) costAfterwards() int64 {
	probation := p.probationCost
	if len(p.offers) > 0 { // Ristretto evicts only when it is offered something
		probation = min(probation, p.probationRoom)
	}
	return p.queues[loaded].cost + p.queues[written].cost + p.queues[protected].cost + probation
}

func (p *planner) shortenProtected() {
	e := p.queues[protected].oldest
	if e.takeRecentHit() {
		p.move(e, protected)
		return
	}
	p.offer(e, demoted)
}

// nextToLeave returns the oldest entry of a queue for new entries that is over its size, or nil.
func (p *planner) nextToLeave() *Entry {
	for _, bound := range []struct {
		queue segment
		size  int64
	}{{loaded, p.window.size}, {written, p.writtenRoom}, {loaded, p.window.least}} {
		// The newest entry stays, however large it is.
		if q := &p.queues[bound.queue]; q.cost > bound.size-p.margin && q.oldest != q.newest {
			return q.oldest
		}
	}
	return nil
}

// moveOn decides on the oldest of the new entries.
func (p *planner) moveOn(e *Entry) {
	cost := p.cost(e)
	isRecent := e.takeRecentHit()
	if isRecent {
		p.window.noteHit(cost)
	}
	isMainFull := p.mainCost()+cost > p.protectedRoom+p.probationRoom
	switch {
	case isMainFull && isRecent && e.segment == loaded && cost <= p.secondChances:
		p.secondChances -= cost
		p.move(e, loaded)
	case isMainFull && !e.wasRead() && !p.droppedUnread.has(e.hash):
		// Ristretto's counts collide, so it would take one such key in twenty for a popular one, and keep it for good.
		p.droppedUnread.add(e.hash)
		p.move(e, dropped)
		p.drops = append(p.drops, e)
	case p.queues[protected].cost+cost <= p.protectedRoom:
		p.move(e, protected)
	default:
		p.offer(e, offered)
	}
}

func (p *planner) offer(e *Entry, as segment) {
	p.move(e, as)
	p.offers = append(p.offers, e)
}
