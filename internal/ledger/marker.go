package ledger

import (
	"sync/atomic"
	"time"

	"github.com/gorgecache/gorge/internal/format"
)

// A MarkerState is what a node has seen of the key in which one master counts its writes and checks, and of the clock beside it.
//
// A snapshot or a replica holds the start of its master's history. So if either key is there, and is
// older than the node has seen it, Redis has gone back. A key that is missing proves nothing.
type MarkerState struct {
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

func (s span) covers(p format.Position) bool { return s.kept.Before(p) && !s.last.Before(p) }

// Known returns the highest position that Redis has replied. While advance stores a new generation, it may briefly be lower.
func (m *MarkerState) Known() format.Position {
	return format.Position{Generation: format.RedisTime(m.generation.Load()), Count: m.count.Load()}
}

// Next returns the mark of a write that has none of its own: the next that the master runs.
func (m *MarkerState) Next() WritePosition {
	next := m.Known()
	next.Count++
	return WritePosition{m, next}
}

func (mark WritePosition) precedesALoss() bool { return !mark.Marker.lostUpTo.Before(mark.Position) }

func (m *MarkerState) noteForgotten(p format.Position, at time.Duration) {
	if m.forgotten.Before(p) {
		m.forgotten = p
	}
	m.forgottenAt = max(m.forgottenAt, at)
}
