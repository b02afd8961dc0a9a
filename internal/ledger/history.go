package ledger

import (
	"iter"
	"time"

	"github.com/gorgecache/gorge/internal/format"
)

// A history keeps the newest two segments of writes, and the one that it is filling.
const (
	segments     = 3
	segmentNames = 50_000
	segmentBytes = 8 << 20
)

// A writeID is the same for all writes of the same names by one node.
type writeID struct {
	// origin is that of the write's message, or 0 for the node's own.
	origin uint64
	names  format.Packed
}

// remembered is what is known of the last write with one writeID.
type remembered[T any] struct {
	detail T
	// at is when it was confirmed or heard. It ran before that.
	at time.Duration
}

// A history remembers the newest writes. Its zero value is empty.
type history[T any] struct {
	segments [segments]map[writeID]remembered[T] // the newest first
	// These measure the newest segment.
	names, bytes int
}

// put adds a write, or moves it to the newest segment. It returns the writes that it has forgotten to make room.
func (h *history[T]) put(id writeID, r remembered[T]) (forgotten map[writeID]remembered[T]) {
	h.take(id)
	if h.segments[0] == nil || h.names >= segmentNames || h.bytes >= segmentBytes {
		forgotten = h.segments[segments-1]
		copy(h.segments[1:], h.segments[:])
		h.segments[0] = make(map[writeID]remembered[T])
		h.names, h.bytes = 0, 0
	}
	h.segments[0][id] = r
	h.names += id.names.Len()
	h.bytes += len(id.names)
	return forgotten
}

// take removes a write and returns what was known of it, which is zero if there was none.
func (h *history[T]) take(id writeID) remembered[T] {
	for i, segment := range h.segments {
		r, found := segment[id]
		if !found {
			continue
		}
		delete(segment, id)
		if i == 0 {
			h.names -= id.names.Len()
			h.bytes -= len(id.names)
		}
		return r
	}
	return remembered[T]{}
}

func (h *history[T]) isEmpty() bool { return h.segments[0] == nil }

// since yields the writes from a time on, in any order.
func (h *history[T]) since(start time.Duration) iter.Seq2[writeID, remembered[T]] {
	return func(yield func(writeID, remembered[T]) bool) {
		for _, segment := range h.segments {
			for id, r := range segment {
				if r.at >= start && !yield(id, r) {
					return
				}
			}
		}
	}
}
