package ledger

import (
	"cmp"
	"slices"
	"time"

	"github.com/gorgecache/gorge/internal/format"
)

// This file decides whether a reply from Redis proves that it has lost writes.

// CheckArgs returns what a check tells Redis: the time that the node last saw on the clock, and the marker's Repaired.
// That is 0 while repairs are queued, and else the generation, plus one in a closing node's last check.
func (l *Ledger) CheckArgs(m *MarkerState, isLast bool) (seen, repaired format.RedisTime) {
	l.mu.Lock()
	defer l.mu.Unlock()
	//guard:sender-owes-repairs false -> TestAnHeirTakesOverFromASenderThatDiesDuringItsRepair
	if l.Queue.HasRepairs() {
		return m.clock.Time, 0
	}
	if isLast {
		return m.clock.Time, m.Known().Generation + 1
	}
	return m.clock.Time, m.Known().Generation
}

// A SentMark is what the node knew as it sent a mark or a check.
type SentMark struct {
	Known format.Position
	Sent  time.Duration
}

// Observe takes in the reply to a mark or a check. If that proves a loss, it queues
// the node's own lost writes, and opens a Loss for those that it has heard.
func (l *Ledger) Observe(m *MarkerState, sent SentMark, r format.MarkReply, now time.Duration) (repair Repair, isProof bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	lost, isProof := m.proof(sent, r)
	if isProof {
		if m.lostUpTo.Before(lost.last) {
			m.lostUpTo = lost.last
		}
		// Counts that are given out twice show one loss many times.
		if r.Generation > m.Known().Generation || l.losses[m] == nil {
			l.isLossReported = false
		}
		l.openLoss(m, r, lost.since, now)
		repair = l.repairOwn(m, lost)
	}
	m.advance(sent, r)
	m.hearsSince = l.hearsSince
	return repair, isProof
}

func (m *MarkerState) proof(sent SentMark, r format.MarkReply) (_ span, isProof bool) {
	isNew := r.Generation > m.Known().Generation
	earlier := format.Position{Generation: r.Generation} // all of the earlier generations
	switch {
	case isNew && r.Found.Generation != 0:
		return span{r.Found, earlier, r.FoundSent}, true
	case isNew:
		since, isProof := m.proofByClock(r.Clock)
		return span{last: earlier, since: since}, isProof
	//guard:count-given-twice false -> TestCountGivenOutTwiceIsALoss
	case *m.recentAt(r.Position) == r.Position:
		// The master gave out this count, lost it, and gave it to a mark that knew nothing of it.
		return span{sent.Known, r.Position, min(sent.Sent, m.clockSent) - format.LongPause}, true
	}
	return span{}, false
}

// proofByClock is for a marker that was missing: it may have been evicted, or be younger than Redis's data.
func (m *MarkerState) proofByClock(clock format.Clock) (since time.Duration, isProof bool) {
	seen := m.clock.Time
	for pause := range slices.Chunk(clock.Pauses, 2) {
		//guard:clock-identity drop operand 1 -> TestWhatAClockProves/another_clock,_with_pauses
		if clock.Identity == m.clock.Identity && pause[0] < seen && seen < pause[len(pause)-1] {
			return m.clockSent - seen.Sub(pause[0]), true
		}
	}
	// Another node may have moved the clock on before the pause was long. Its list still lacks the lost marker.
	generation := m.Known().Generation
	wouldList := clock.Identity == m.listingClock && len(clock.Generations) > 0 && slices.Min(clock.Generations) < generation
	//guard:clock-lists-generations false -> TestALossIsProvenToAYoungNodeThatIsNotTheFirstBack
	isProof = wouldList && !slices.Contains(clock.Generations, generation)
	return m.missingSince, isProof
}

func (m *MarkerState) recentAt(p format.Position) *format.Position {
	return &m.recent[p.Count%int64(len(m.recent))]
}

func (m *MarkerState) advance(sent SentMark, r format.MarkReply) {
	known := m.Known()
	*m.recentAt(r.Position) = r.Position
	if r.Generation > known.Generation {
		m.missingSince = cmp.Or(m.clockSent, sent.Sent)
		m.listingClock = ""
		if slices.Contains(r.Clock.Generations, r.Generation) {
			m.listingClock = r.Clock.Identity
		}
	}
	if known.Before(r.Position) {
		// In this order, Known never pairs a new generation with an old count.
		m.count.Store(r.Count)
		m.generation.Store(int64(r.Generation))
	}
	if r.Clock.Identity != "" && r.Generation >= known.Generation {
		m.clock = format.Clock{Identity: r.Clock.Identity, Time: r.Clock.Time}
		m.clockSent = sent.Sent
	}
}
