package ledger

import (
	"iter"
	"time"

	"github.com/gorgecache/gorge/internal/format"
)

// A history keeps the newest two pages of writes, and the one that it is filling.
const (
	pages     = 3
	pageNames = 50_000
	pageBytes = 8 << 20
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
	pages [pages]map[writeID]remembered[T] // the newest first
	// These measure the newest page.
	names, bytes int
}

// put adds a write, or moves it to the newest page. It returns the writes that it has forgotten to make room.
func (h *history[T]) put(id writeID, l remembered[T]) (forgotten map[writeID]remembered[T]) {
	h.take(id)
	if h.pages[0] == nil || h.names >= pageNames || h.bytes >= pageBytes {
		forgotten = h.pages[pages-1]
		copy(h.pages[1:], h.pages[:])
		h.pages[0] = make(map[writeID]remembered[T])
		h.names, h.bytes = 0, 0
	}
	h.pages[0][id] = l
	h.names += id.names.Len()
	h.bytes += len(id.names)
	return forgotten
}

// take removes a write and returns what was known of it, which is zero if there was none.
func (h *history[T]) take(id writeID) remembered[T] {
	for i, page := range h.pages {
		l, found := page[id]
		if !found {
			continue
		}
		delete(page, id)
		if i == 0 {
			h.names -= id.names.Len()
			h.bytes -= len(id.names)
		}
		return l
	}
	return remembered[T]{}
}

func (h *history[T]) isEmpty() bool { return h.pages[0] == nil }

// since yields the writes from a time on, in any order.
func (h *history[T]) since(start time.Duration) iter.Seq2[writeID, remembered[T]] {
	return func(yield func(writeID, remembered[T]) bool) {
		for _, page := range h.pages {
			for id, l := range page {
				if l.at >= start && !yield(id, l) {
					return
				}
			}
		}
	}
}
