package ledger

import (
	"slices"
	"time"

	"github.com/gorgecache/gorge/internal/format"
	"github.com/gorgecache/gorge/internal/random"
)

// maxLossWrites is as many as the histories of heard writes and heard repairs hold together.
const maxLossWrites = 2 * segments * segmentNames

// A Loss holds the writes of other nodes that a master may have lost. Each waits
// until its sender has dealt with the loss, or this node or another has repaired it.
type Loss struct {
	Marker *MarkerState
	// IsWhole is set if the node has heard, and remembers, all that was published from the start of the loss until LastSeen.
	IsWhole bool
	// LastSeen is the time of its last check before the loss.
	LastSeen format.RedisTime

	// The rest is guarded by the Ledger's mutex.

	since, provenAt time.Duration
	// hearsSince is the Ledger's from before the loss.
	hearsSince time.Duration
	// reconnectedPromptly is set if the node was back about as soon as Redis, so that the gap in its subscription hid no message.
	reconnectedPromptly bool
	senders             map[format.NodeID]*sender
	writes              int
	// isFull is set once a write has found no room.
	isFull bool
	// age counts only the time in which the master has answered polls, the last of them at polledAt.
	age, polledAt time.Duration
}

// A sender is a node with writes in a Loss.
type sender struct {
	// writes has the time at which each was heard.
	writes map[writeID]time.Duration
	// These are from the polls: where its marker stands, and the Loss's age when it got there.
	isPolled bool
	position format.Position
	movedAt  time.Duration
}

func (loss *Loss) add(id writeID, heard time.Duration) {
	node, _ := format.ParseOrigin(id.origin)
	if loss.writes == maxLossWrites {
		loss.isFull = true
		return
	}
	if loss.senders[node] == nil {
		loss.senders[node] = &sender{writes: make(map[writeID]time.Duration)}
	}
	writes := loss.senders[node].writes
	if _, isListed := writes[id]; !isListed {
		loss.writes++
	}
	writes[id] = heard
}

// openLoss gathers what has been heard since a time. It takes over from a Loss that is still open.
func (l *Ledger) openLoss(m *MarkerState, r format.MarkReply, since, now time.Duration) {
	loss := &Loss{
		Marker: m, LastSeen: m.clock.Time, senders: make(map[format.NodeID]*sender),
		since: since, provenAt: now, polledAt: now, hearsSince: m.hearsSince,
	}
	pauses := r.Clock.Pauses
	wasFirstBack := len(pauses) > 1 && pauses[0] <= loss.LastSeen && pauses[1] >= r.Generation
	loss.reconnectedPromptly = wasFirstBack || now-m.clockSent <= format.LongPause
	if earlier := l.losses[m]; earlier != nil {
		loss.takeOver(earlier)
	}
	loss.IsWhole = max(loss.hearsSince, l.forgotUntil) <= loss.since
	for _, heard := range []*history[struct{}]{&l.heardWrites, &l.heardRepairs} {
		for id, remembered := range heard.since(since) {
			loss.add(id, remembered.at)
		}
	}
	l.losses[m] = loss
}

func (loss *Loss) takeOver(earlier *Loss) {
	loss.since = min(loss.since, earlier.since)
	loss.hearsSince = earlier.hearsSince
	loss.reconnectedPromptly = loss.reconnectedPromptly && earlier.reconnectedPromptly
	for _, s := range earlier.senders {
		for id, heard := range s.writes {
			loss.add(id, heard)
		}
	}
}

// Loss returns the one that is open for m, or nil, and the senders whose writes wait in it.
func (l *Ledger) Loss(m *MarkerState) (*Loss, []format.NodeID) {
	l.mu.Lock()
	defer l.mu.Unlock()
	loss := l.losses[m]
	if loss == nil {
		return nil, nil
	}
	return loss, random.Keys(loss.senders)
}

// A Poll is one reading of the markers of a Loss's senders.
type Poll struct {
	Senders []format.NodeID
	// Markers leaves out those that are missing.
	Markers map[format.NodeID]format.Marker
	At      time.Duration
	// Interval is the usual time between two polls, and GoneAfter how long a marker may stand still.
	Interval, GoneAfter time.Duration
}

// NotePoll drops the writes of the senders that have dealt with the loss. It returns those that are gone, and the Loss's age.
func (l *Ledger) NotePoll(loss *Loss, poll Poll) (gone []format.NodeID, age time.Duration) {
	const missedChecks = 3
	l.mu.Lock()
	defer l.mu.Unlock()
	// Senders cannot come back to a master that is down, so that time does not count.
	loss.age += min(poll.At-loss.polledAt, 2*poll.Interval)
	loss.polledAt = poll.At
	for _, node := range poll.Senders {
		s, marker := loss.senders[node], poll.Markers[node]
		// A marker that Redis has brought back may look as if all was repaired. Only one that moves shows that its node knows of the loss.
		hasMoved := s.isPolled && s.position.Before(marker.Position)
		if hasMoved || !s.isPolled {
			s.isPolled, s.position, s.movedAt = true, marker.Position, loss.age
		}
		switch {
		//guard:heir-spares-closed-senders drop operand 1 -> TestAnHeirSparesANodeWhoseCloseRedisKept
		//guard:heir-ignores-old-markers drop operand 2 -> TestAListenerRepairsForANodeThatHasVanished
		case marker.IsClosed() || hasMoved && marker.HasRepaired():
			l.release(loss, node, poll.At)
		//guard:heir-waits-for-senders true -> TestAnHeirLeavesTheWritesOfASenderThatComesBack
		case loss.age-s.movedAt >= max(poll.GoneAfter, missedChecks*marker.Interval):
			gone = append(gone, node)
		}
	}
	return gone, loss.age
}

// release drops a sender that has dealt with the loss. This node may not have heard its repairs, and Redis can lose those too.
func (l *Ledger) release(loss *Loss, node format.NodeID, now time.Duration) {
	for id := range loss.senders[node].writes {
		//guard:heir-remembers-repairs skip -> TestARepairThatWasNotHeardIsInheritedIfItIsLost
		l.remember(&l.heardRepairs, id, now)
	}
	delete(loss.senders, node)
}

// Orphans returns what is left to repair for senders that are gone: the names, and the digests of their writes.
// The receipts are those of earlier heirs, each with how long before now it repaired the write.
func (l *Ledger) Orphans(loss *Loss, gone []format.NodeID, receipts map[format.Digest]time.Duration, now time.Duration) (names []format.Name, digests []format.Digest) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, node := range gone {
		for id, heard := range loss.senders[node].writes {
			digest := format.DigestOf(id.origin, id.names)
			ago, hasReceipt := receipts[digest]
			//guard:heir-reads-receipts false -> TestAListenerThatComesBackLateDoesNotRepairAgain
			isRepaired := hasReceipt && now-ago > heard
			if !isRepaired && loss.mayHaveLost(id) {
				//guard:inherit skip -> TestAListenerRepairsForANodeThatHasClosed
				names = append(names, id.names.Names()...)
				digests = append(digests, digest)
			}
		}
	}
	return names, digests
}

// mayHaveLost is false for a write that is known to have gone to other masters.
func (loss *Loss) mayHaveLost(id writeID) bool {
	_, role := format.ParseOrigin(id.origin)
	return role != format.WholeWrite || slices.ContainsFunc(id.names.Names(), loss.Marker.Holds)
}

// Inherit queues the orphans of senders that are gone. After another loss it leaves them to the new Loss.
func (l *Ledger) Inherit(loss *Loss, gone []format.NodeID, orphans []format.Name) Repair {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.losses[loss.Marker] != loss {
		return Repair{}
	}
	for _, node := range gone {
		delete(loss.senders, node)
	}
	return l.repair(orphans, false)
}

// CloseLoss ends a Loss in which no write waits. Its loss is partial unless some node has heard the whole of it.
func (l *Ledger) CloseLoss(loss *Loss, hasWitness bool) Repair {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.losses[loss.Marker] != loss || len(loss.senders) > 0 {
		return Repair{}
	}
	delete(l.losses, loss.Marker)
	// Redis crashed, and the subscription ended only for that reason. If it crashes
	// back to the same data again, this node has still heard everything since then.
	if loss.reconnectedPromptly && l.hearsSince <= loss.provenAt+format.LongPause {
		l.hearsSince = loss.hearsSince
		loss.Marker.hearsSince = loss.hearsSince
	}
	return l.repair(nil, !hasWitness || loss.isFull)
}

// HasWaitingWrites reports whether a Loss has any.
func (l *Ledger) HasWaitingWrites() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, loss := range l.losses {
		if len(loss.senders) > 0 {
			return true
		}
	}
	return false
}
