package ledger

import (
	"cmp"
	"slices"
	"sync/atomic"
	"time"

	"github.com/gorgecache/gorge/internal/format"
)

// A Marker is what a node has seen of the key in which one master counts its writes and checks, and of the clock beside it.
//
// A snapshot or a replica holds the start of its master's history. So if either key is there, and is
// older than the node has seen it, Redis has gone back. A key that is missing proves nothing.
type Marker struct {
	// Home is the slot of the two keys, as text in braces.
	Home string
	// Holds reports whether a name is on the marker's master.
	Holds func(format.Name) bool

	// These two are the highest position that Redis has replied.
	generation, count atomic.Int64

	// The rest is guarded by the Ledger's mutex.

	// clock is the newest reading, without its lists. It came in reply to what was sent at clockSent.
	clock     format.Clock
	clockSent time.Duration
	// listingClock is the identity of the clock that lists the present generation. The marker was missing only after missingSince.
	listingClock string
	missingSince time.Duration
	// hearsSince is the Ledger's, as of the last reply.
	hearsSince time.Duration
	// lostUpTo is the end of the last loss.
	lostUpTo format.Position
	// These are of the last write that the node has forgotten.
	forgotten   format.Position
	forgottenAt time.Duration
	// recent holds the latest positions, each at its count's remainder.
	recent [512]format.Position
}

// A span is a part of one master's history that it no longer has.
type span struct {
	// It covers the positions after kept, up to and including last, and nothing that ran before since.
	kept, last format.Position
	since      time.Duration
}

func (l span) covers(p format.Position) bool { return l.kept.Before(p) && !l.last.Before(p) }

// Known returns the highest position that Redis has replied. Beside a new generation it may be lower.
func (m *Marker) Known() format.Position {
	return format.Position{Generation: format.RedisTime(m.generation.Load()), Count: m.count.Load()}
}

// Next returns the mark of a write that has none of its own: the next that the master runs.
func (m *Marker) Next() Mark {
	next := m.Known()
	next.Count++
	return Mark{m, next}
}

func (mark Mark) precedesALoss() bool { return !mark.Marker.lostUpTo.Before(mark.Position) }

func (m *Marker) noteForgotten(p format.Position, at time.Duration) {
	if m.forgotten.Before(p) {
		m.forgotten = p
	}
	m.forgottenAt = max(m.forgottenAt, at)
}

// Check returns what a check tells Redis: the time that the node last saw on the clock, and the marker's Repaired.
func (l *Ledger) Check(m *Marker, isLast bool) (seen, repaired format.RedisTime) {
	l.mu.Lock()
	defer l.mu.Unlock()
	//guard:maker-owes-repairs false -> TestAnHeirTakesOverFromAMakerThatDiesDuringItsRepair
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
func (l *Ledger) Observe(m *Marker, q SentMark, r format.MarkReply, now time.Duration) (repair Repair, isProof bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	lost, isProof := m.proof(q, r)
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
	m.advance(q, r)
	m.hearsSince = l.hearsSince
	return repair, isProof
}

func (m *Marker) proof(q SentMark, r format.MarkReply) (_ span, isProof bool) {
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
		return span{q.Known, r.Position, min(q.Sent, m.clockSent) - format.LongPause}, true
	}
	return span{}, false
}

// proofByClock is for a marker that was missing: it may have been evicted, or be younger than Redis's data.
func (m *Marker) proofByClock(clock format.Clock) (since time.Duration, isProof bool) {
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
	//guard:clock-lists-births false -> TestALossIsProvenToAYoungNodeThatIsNotTheFirstBack
	isProof = wouldList && !slices.Contains(clock.Generations, generation)
	return m.missingSince, isProof
}

func (m *Marker) recentAt(p format.Position) *format.Position {
	return &m.recent[p.Count%int64(len(m.recent))]
}

func (m *Marker) advance(q SentMark, r format.MarkReply) {
	known := m.Known()
	*m.recentAt(r.Position) = r.Position
	if r.Generation > known.Generation {
		m.missingSince = cmp.Or(m.clockSent, q.Sent)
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
		m.clockSent = q.Sent
	}
}
