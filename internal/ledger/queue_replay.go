package ledger

import (
	"cmp"
	"slices"

	"github.com/gorgecache/gorge/internal/format"
	"github.com/gorgecache/gorge/internal/random"
)

// After Redis has refused a name so many times in a row, later writes no longer wait for it.
const maxRefusals = 10

// Progress is how far a queued name has got without being confirmed.
type Progress struct {
	Applied, Published bool
	// IsStuck is set if its replay failed though its master seemed well. It is then tried alone until that works.
	IsStuck  bool
	Refusals int
}

// A queued is a copy of an entry, with its name.
type queued struct {
	format.Name
	entry
}

func (n queued) result() NameResult { return NameResult{Name: n.Name, IsRepair: n.isRepair} }

func (q *Queue) copyAll() (all []queued, now Sequence) {
	q.mu.RLock()
	defer q.mu.RUnlock()
	for _, name := range random.Keys(q.entries) {
		all = append(all, queued{name, *q.entries[name]})
	}
	return all, q.LastSequence()
}

// Select returns the names that are wanted, and the number of the last write.
func (q *Queue) Select(wanted func(format.Name, Progress) bool) (picked []NameResult, now Sequence) {
	all, now := q.copyAll()
	for _, n := range all {
		if wanted(n.Name, n.Progress) {
			picked = append(picked, n.result())
		}
	}
	return picked, now
}

// HasScans reports whether a queued name takes a scan.
func (q *Queue) HasScans() bool {
	q.mu.RLock()
	defer q.mu.RUnlock()
	return len(q.prefixes) > 0 || q.entries[format.Everything] != nil
}

// Ready returns the names that can be replayed now, as one write, and the number of the last write.
//
// A name waits for the others of its write, and for those of earlier writes. Else
// a page that it removes could be rebuilt from a part that is yet to be removed.
func (q *Queue) Ready(isBlocked func(format.Name) bool) (ready []NameResult, now Sequence) {
	all, now := q.copyAll()
	slices.SortStableFunc(all, func(a, b queued) int { return cmp.Compare(a.first, b.first) })
	isRefused := func(n queued) bool { return n.Refusals >= maxRefusals }
	mustWait := func(n queued) bool {
		//guard:replay-waits-for-masters drop operand 2 -> TestQueuedTagsTakeEffectOnceWhileAShardIsDead
		return n.IsStuck || isBlocked(n.Name)
	}
	// A write that was lost is earlier than all others, whenever it was queued.
	if slices.ContainsFunc(all, func(n queued) bool { return n.isRepair && !isRefused(n) && mustWait(n) }) {
		return nil, now
	}
	for len(all) > 0 {
		group := all[:groupLength(all)]
		all = all[len(group):]
		if slices.ContainsFunc(group, isRefused) {
			continue
		}
		if slices.ContainsFunc(group, mustWait) {
			//guard:replay-keeps-order skip -> TestLaterWritesWaitForABlockedOne
			all = nil
			continue
		}
		for _, n := range group {
			ready = append(ready, n.result())
		}
	}
	return ready, now
}

// groupLength counts the names at the start of all that may have shared a write, directly or through others.
func groupLength(all []queued) int {
	last := all[0].last
	for i, n := range all {
		//guard:replayed-whole replace with i > 0 -> TestPartlyConfirmedWriteIsReplayedWhole
		if n.first > last {
			return i
		}
		last = max(last, n.last)
	}
	return len(all)
}

// UpdateProgress lets update change the progress of name, unless it has been queued again since began.
func (q *Queue) UpdateProgress(name format.Name, began Sequence, update func(*Progress)) {
	q.mu.Lock()
	defer q.mu.Unlock()
	e := q.entries[name]
	if e != nil && e.last <= began {
		update(&e.Progress)
	}
}
