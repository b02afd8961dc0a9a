package ledger

import (
	"slices"
	"time"

	"github.com/gorgecache/gorge/internal/format"
	"github.com/gorgecache/gorge/internal/random"
)

// An Estate is the writes of other nodes that a master may have lost. Each waits
// until its maker has dealt with the loss, or this node or another has repaired it.
type Estate struct {
	Marker *Marker
	// IsWhole is set if the node has heard, and remembers, all that was published from the start of the loss until LastSeen.
	IsWhole bool
	// LastSeen is the time of its last check before the loss.
	LastSeen format.RedisTime

	// The rest is guarded by the Ledger's mutex.

	since, provenAt time.Duration
	// hearsSince is the Ledger's from before the loss.
	hearsSince time.Duration
	// wasPrompt is set if the node was back about as soon as Redis, and so missed no message by that.
	wasPrompt bool
	makers    map[format.NodeID]*maker
	writes    int
	// age counts only the time in which the master has answered roll calls, the last of them at calledAt.
	age, calledAt time.Duration
}

// A maker is a node with writes in an estate.
type maker struct {
	// writes has the time at which each was heard.
	writes map[writeID]time.Duration
	// These are from the roll calls: where its marker stands, and the estate's age when it got there.
	isCalled bool
	position format.Position
	movedAt  time.Duration
}

func (e *Estate) add(id writeID, heard time.Duration) {
	node, _ := format.ParseOrigin(id.origin)
	if e.writes == 2*pages*pageNames {
		return
	}
	if e.makers[node] == nil {
		e.makers[node] = &maker{writes: make(map[writeID]time.Duration)}
	}
	e.makers[node].writes[id] = heard
	e.writes++
}

// openEstate gathers what has been heard since a time. It takes over from an estate that is still open.
func (l *Ledger) openEstate(m *Marker, r format.Reading, since, now time.Duration) {
	e := &Estate{
		Marker: m, LastSeen: m.clock.Time, makers: make(map[format.NodeID]*maker),
		since: since, provenAt: now, calledAt: now, hearsSince: m.hearsSince,
	}
	pauses := r.Clock.Pauses
	wasFirstBack := len(pauses) > 1 && pauses[0] <= e.LastSeen && pauses[1] >= r.Generation
	e.wasPrompt = wasFirstBack || now-m.clockSent <= format.LongPause
	if earlier := l.estates[m]; earlier != nil {
		e.takeOver(earlier)
	}
	e.IsWhole = max(e.hearsSince, l.forgotUntil) <= e.since
	for _, heard := range []*history[struct{}]{&l.heardWrites, &l.heardRepairs} {
		for id, line := range heard.since(since) {
			e.add(id, line.at)
		}
	}
	l.estates[m] = e
}

func (e *Estate) takeOver(earlier *Estate) {
	e.since = min(e.since, earlier.since)
	e.hearsSince = earlier.hearsSince
	e.wasPrompt = e.wasPrompt && earlier.wasPrompt
	for _, m := range earlier.makers {
		for id, heard := range m.writes {
			e.add(id, heard)
		}
	}
}

// Estate returns the one that is open for m, or nil, and the makers whose writes wait in it.
func (l *Ledger) Estate(m *Marker) (*Estate, []format.NodeID) {
	l.mu.Lock()
	defer l.mu.Unlock()
	e := l.estates[m]
	if e == nil {
		return nil, nil
	}
	return e, random.Keys(e.makers)
}

// A RollCall is one reading of the markers of an estate's makers.
type RollCall struct {
	Makers []format.NodeID
	// Markers leaves out those that are missing.
	Markers map[format.NodeID]format.Marker
	At      time.Duration
	// Interval is the usual time between two calls, and Patience how long a marker may stand still.
	Interval, Patience time.Duration
}

// Call drops the writes of the makers that have dealt with the loss. It returns those that are gone, and the estate's age.
func (l *Ledger) Call(e *Estate, call RollCall) (gone []format.NodeID, age time.Duration) {
	const missedChecks = 3
	l.mu.Lock()
	defer l.mu.Unlock()
	// Makers cannot come back to a master that is down, so that time does not count.
	e.age += min(call.At-e.calledAt, 2*call.Interval)
	e.calledAt = call.At
	for _, node := range call.Makers {
		m, marker := e.makers[node], call.Markers[node]
		// A marker that Redis has brought back may look settled. Only one that moves shows that its node knows of the loss.
		hasMoved := m.isCalled && m.position.Before(marker.Position)
		if hasMoved || !m.isCalled {
			m.isCalled, m.position, m.movedAt = true, marker.Position, e.age
		}
		switch {
		//guard:heir-spares-closed-makers drop operand 1 -> TestAnHeirSparesANodeWhoseCloseRedisKept
		//guard:heir-ignores-old-markers drop operand 2 -> TestAListenerRepairsForANodeThatHasVanished
		case marker.IsClosed() || hasMoved && marker.IsSettled():
			l.release(e, node, call.At)
		//guard:heir-waits-for-makers true -> TestAnHeirLeavesTheWritesOfAMakerThatComesBack
		case e.age-m.movedAt >= max(call.Patience, missedChecks*marker.Interval):
			gone = append(gone, node)
		}
	}
	return gone, e.age
}

// release drops a maker that has dealt with the loss. This node may not have heard its repairs, and Redis can lose those too.
func (l *Ledger) release(e *Estate, node format.NodeID, now time.Duration) {
	for id := range e.makers[node].writes {
		//guard:heir-remembers-repairs skip -> TestARepairThatWasNotHeardIsInheritedIfItIsLost
		l.remember(&l.heardRepairs, id, now)
	}
	delete(e.makers, node)
}

// Orphans returns what is left to repair for makers that are gone: the names, and the digests of their writes.
// The receipts are those of earlier heirs, each with how long before now it repaired the write.
func (l *Ledger) Orphans(e *Estate, gone []format.NodeID, receipts map[format.Digest]time.Duration, now time.Duration) (names []format.Name, digests []format.Digest) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, node := range gone {
		for id, heard := range e.makers[node].writes {
			digest := format.DigestOf(id.origin, id.names)
			ago, hasReceipt := receipts[digest]
			//guard:heir-reads-receipts false -> TestAListenerThatComesBackLateDoesNotRepairAgain
			isRepaired := hasReceipt && now-ago > heard
			if !isRepaired && e.mayHaveLost(id) {
				//guard:inherit skip -> TestAListenerRepairsForANodeThatHasClosed
				names = append(names, id.names.Names()...)
				digests = append(digests, digest)
			}
		}
	}
	return names, digests
}

// mayHaveLost is false for a write that is known to have gone to other masters.
func (e *Estate) mayHaveLost(id writeID) bool {
	_, role := format.ParseOrigin(id.origin)
	return role != format.WholeWrite || slices.ContainsFunc(id.names.Names(), e.Marker.Holds)
}

// Inherit queues the orphans of makers that are gone. After another loss it leaves them to the new estate.
func (l *Ledger) Inherit(e *Estate, gone []format.NodeID, orphans []format.Name) Repair {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.estates[e.Marker] != e {
		return Repair{}
	}
	for _, node := range gone {
		delete(e.makers, node)
	}
	return l.repair(orphans, false)
}

// Close ends an estate in which no write waits. Its loss is partial unless some node has heard the whole of it.
func (l *Ledger) Close(e *Estate, hasWitness bool) Repair {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.estates[e.Marker] != e || len(e.makers) > 0 {
		return Repair{}
	}
	delete(l.estates, e.Marker)
	// If the subscription ended only because Redis did, a second crash to the same data finds nothing unheard.
	if e.wasPrompt && l.hearsSince <= e.provenAt+format.LongPause {
		l.hearsSince = e.hearsSince
		e.Marker.hearsSince = e.hearsSince
	}
	return l.repair(nil, !hasWitness)
}

// HasWaitingWrites reports whether an estate has any.
func (l *Ledger) HasWaitingWrites() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, e := range l.estates {
		if len(e.makers) > 0 {
			return true
		}
	}
	return false
}
