package ledger

import (
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/gorgecache/gorge/internal/format"
	"github.com/gorgecache/gorge/invalidation"
)

// queueLimit bounds the unconfirmed writes, and apart from them the repairs.
var queueLimit = size{
	names:    100_000,
	bytes:    64 << 20,
	prefixes: 1_000, // each costs a comparison on every read
}

// A size measures a set of names.
type size struct{ names, bytes, prefixes int }

// add counts name in, or with a sign of -1 out.
func (s *size) add(name format.Name, sign int) {
	s.names += sign
	s.bytes += sign * len(name.Text)
	if name.Kind == invalidation.KindPrefixes {
		s.prefixes += sign
	}
}

func (s size) exceeds(limit size) bool {
	return s.names > limit.names || s.bytes > limit.bytes || s.prefixes > limit.prefixes
}

// A Sequence numbers the writes that are queued, in their order.
type Sequence uint64

// A NameResult is a name of a write, and how far it has got.
type NameResult struct {
	format.Name
	// IsRepair is set if Redis has had the name's write, and lost it.
	IsRepair bool
	// Applied is set once its master has the change, and Published once its message has gone out.
	Applied, Published bool
	// Err is why its last attempt was not confirmed.
	Err error
}

// A Queue holds the writes that Redis has not confirmed, as invalidations. Its zero value is empty.
// A name is held once, however often it is queued.
type Queue struct {
	length atomic.Int64
	last   atomic.Uint64

	mu       sync.RWMutex
	entries  map[format.Name]*entry
	prefixes map[string]struct{}
	// changes counts the entries that are an UndecidedChange, by key.
	changes map[string]int
	// Repairs are measured apart, so that they never turn the queue into a Clear.
	writes, repairs size
	lastRepair      Sequence
}

type entry struct {
	Progress
	// These are the first and the last write that queued the name.
	first, last Sequence
	// isShared is set if one of them had other names too.
	isShared bool
	isRepair bool
}

// Len counts the queued names.
func (q *Queue) Len() int { return int(q.length.Load()) }

// LastSequence returns the number of the last write that was queued.
func (q *Queue) LastSequence() Sequence { return Sequence(q.last.Load()) }

// Add queues one write. Past a bound the whole queue becomes one Clear.
func (q *Queue) Add(write []NameResult) (wasEmpty, overflowed bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	wasEmpty = len(q.entries) == 0
	overflowed = !q.fits(write, queueLimit)
	if overflowed {
		//guard:overflow-clears replace with write[:1] -> TestQueueMergesRepeatsAndOverflowsIntoClear
		write = []NameResult{{Name: format.Everything, IsRepair: q.repairs.names > 0}}
		q.reset()
	}
	q.insert(write)
	return wasEmpty, overflowed
}

// Offer queues one write if the queue then stays within half of its bounds.
func (q *Queue) Offer(write []NameResult) (wasEmpty, taken bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	wasEmpty = len(q.entries) == 0
	taken = q.fits(write, size{queueLimit.names / 2, queueLimit.bytes / 2, queueLimit.prefixes / 2})
	if taken {
		q.insert(write)
	}
	return wasEmpty, taken
}

// addRepair queues, as one write, those of names for which there is room, and returns each of them once.
func (q *Queue) addRepair(names []format.Name) (taken []format.Name, isFull bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	total := q.repairs
	counted := make(map[format.Name]bool)
	var write []NameResult
	for _, name := range names {
		with := total
		if q.entries[name] == nil {
			with.add(name, 1)
		}
		switch {
		case counted[name]:
		case with.exceeds(queueLimit):
			isFull = true
		default:
			total = with
			counted[name] = true
			taken = append(taken, name)
			write = append(write, NameResult{Name: name, IsRepair: true})
		}
	}
	if len(write) > 0 {
		q.insert(write)
		q.lastRepair = q.LastSequence()
	}
	return taken, isFull
}

// HasRepairs reports whether a lost write is queued.
func (q *Queue) HasRepairs() bool {
	q.mu.RLock()
	defer q.mu.RUnlock()
	return q.repairs.names > 0
}

func (q *Queue) fits(write []NameResult, limit size) bool {
	total := q.writes
	counted := make(map[format.Name]bool)
	for _, r := range write {
		if q.entries[r.Name] == nil && !counted[r.Name] {
			counted[r.Name] = true
			total.add(r.Name, 1)
		}
		if total.exceeds(limit) {
			return false
		}
	}
	return true
}

func (q *Queue) insert(write []NameResult) {
	now := Sequence(q.last.Add(1))
	for _, r := range write {
		e := q.entries[r.Name]
		if e == nil {
			e = q.create(r, now)
		}
		if r.IsRepair && !e.isRepair {
			q.writes.add(r.Name, -1)
			q.repairs.add(r.Name, 1)
			e.isRepair = true
		}
		e.last = now
		e.isShared = e.isShared || len(write) > 1
		e.Progress = Progress{Applied: r.Applied, Published: r.Published}
	}
	q.length.Store(int64(len(q.entries)))
}

func (q *Queue) create(r NameResult, now Sequence) *entry {
	if q.entries == nil {
		q.entries = make(map[format.Name]*entry)
		q.prefixes = make(map[string]struct{})
		q.changes = make(map[string]int)
	}
	name := format.Name{Kind: r.Kind, Text: strings.Clone(r.Text)}
	e := &entry{first: now, isRepair: r.IsRepair}
	q.entries[name] = e
	q.sizeFor(e).add(name, 1)
	if name.Kind == invalidation.KindPrefixes {
		q.prefixes[name.Text] = struct{}{}
	}
	q.countChange(name, 1)
	return e
}

func (q *Queue) remove(name format.Name, e *entry) {
	delete(q.entries, name)
	q.sizeFor(e).add(name, -1)
	if name.Kind == invalidation.KindPrefixes {
		delete(q.prefixes, name.Text)
	}
	q.countChange(name, -1)
}

// countChange counts name in, or with a sign of -1 out, if it is an UndecidedChange.
func (q *Queue) countChange(name format.Name, sign int) {
	if name.Kind != format.UndecidedChange {
		return
	}
	_, key := name.SplitUndecided()
	q.changes[key] += sign
	if q.changes[key] == 0 {
		delete(q.changes, key)
	}
}

func (q *Queue) sizeFor(e *entry) *size {
	if e.isRepair {
		return &q.repairs
	}
	return &q.writes
}

// reset also lets go of the maps' memory. It leaves the length to the caller.
func (q *Queue) reset() {
	q.entries = nil
	q.prefixes = nil
	q.changes = nil
	q.writes = size{}
	q.repairs = size{}
}

// A Cause is the kind of confirmed write that takes names off the queue.
type Cause int

// The causes.
const (
	ByReplay Cause = iota
	BySet
	ByInvalidation
)

// Dequeue takes off what a confirmed write of names makes needless, if it was queued by the time that the write began.
// It reports whether that emptied the queue.
func (q *Queue) Dequeue(names []format.Name, began Sequence, cause Cause) (emptied bool) {
	if q.Len() == 0 {
		return false
	}
	q.mu.Lock()
	defer q.mu.Unlock()
	// The program made the lost writes before the unconfirmed ones. So those are replayed again, with the repair.
	//guard:repairs-come-first false -> TestAReplayThatFindsALossIsSentAgainWithItsRepair
	if cause == ByReplay && q.lastRepair > began {
		return false
	}
	before := len(q.entries)
	if slices.Contains(names, format.Everything) {
		for name, e := range q.entries {
			//guard:clear-dequeues-only-earlier true -> TestEarlierWriteDoesNotDequeueALaterOne/Clear
			if e.last <= began {
				q.remove(name, e)
			}
		}
	}
	for _, name := range names {
		e := q.entries[name]
		//guard:dequeue-only-earlier drop operand 2 -> TestEarlierWriteDoesNotDequeueALaterOne/Delete
		if e != nil && began >= e.last && cause.dequeues(e, before) {
			q.remove(name, e)
		}
	}
	if len(q.entries) == 0 {
		q.reset()
	}
	q.length.Store(int64(len(q.entries)))
	return before > 0 && len(q.entries) == 0
}

// dequeues reports whether a confirmed write may take e off the queue. It may not if e's key
// could be rebuilt from another that is still queued, since it must be removed again after that one.
func (c Cause) dequeues(e *entry, queued int) bool {
	//guard:dequeue-keeps-order true -> TestLaterDeleteDoesNotOvertakeTheQueue
	return c == ByReplay || queued == 1 || c == BySet && !e.isShared
}

// Covers reports whether a queued write supersedes an entry with this key and these tags.
func (q *Queue) Covers(key string, tags []string) bool {
	if q.Len() == 0 {
		return false
	}
	q.mu.RLock()
	defer q.mu.RUnlock()
	for prefix := range q.prefixes {
		//guard:distrust-prefixes false -> write.TestL2IsNotTrustedForARefusedWrite/DeletePrefix
		if strings.HasPrefix(key, prefix) {
			return true
		}
	}
	//guard:distrust-undecided false -> write.TestUnconfirmedChangeHoldsOnItsNodeAndIsReplayed/Take
	if q.changes[key] > 0 {
		return true
	}
	holds := func(kind invalidation.Kind, text string) bool {
		return q.entries[format.Name{Kind: kind, Text: text}] != nil
	}
	holdsTag := func(tag string) bool { return holds(invalidation.KindTags, tag) }
	//guard:distrust-all drop operand 1 -> write.TestL2IsNotTrustedForARefusedWrite/Clear
	return q.entries[format.Everything] != nil || holds(invalidation.KindKeys, key) || slices.ContainsFunc(tags, holdsTag)
}
