package write

import (
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/gorgecache/gorge/internal/l2"
	"github.com/gorgecache/gorge/internal/random"
	"github.com/gorgecache/gorge/invalidation"
)

// queueLimit bounds the unconfirmed writes, and apart from them the repairs.
var queueLimit = size{
	names:    100_000,
	bytes:    64 << 20,
	prefixes: 1_000, // each costs a scan to replay, and a comparison on every read
}

// A size measures a set of names.
type size struct{ names, bytes, prefixes int }

// add counts name in, or with a sign of -1 out.
func (s *size) add(name l2.Name, sign int) {
	s.names += sign
	s.bytes += sign * len(name.Text)
	if name.Kind == invalidation.KindPrefixes {
		s.prefixes += sign
	}
}

func (s size) exceeds(limit size) bool {
	return s.names > limit.names || s.bytes > limit.bytes || s.prefixes > limit.prefixes
}

// A moment is a point in a queue's life. Whatever was queued before it is
// settled by a confirmed write that began after it.
type moment uint64

// A queue holds the writes that Redis has not confirmed, as invalidations. Its zero value is empty.
//
// A name is held once, however often it is queued. The names of one write form a
// group, which is replayed as one write, and groups that share a name become one.
type queue struct {
	length atomic.Int64
	clock  atomic.Uint64

	mu       sync.RWMutex
	entries  map[l2.Name]*entry
	prefixes map[string]struct{}
	// Repairs are measured apart, so that they never turn the queue into a Clear.
	writes, repairs size
}

type entry struct {
	queued moment
	// group is nil for a name that has only been written alone.
	group  *group
	repair bool
	progress
}

// progress is how far a name has got without being confirmed.
type progress struct {
	// removed is set once its master has the deletion, and announced once the peers have been told.
	removed, announced bool
	// stuck is set if its replay failed though its master seemed well. It is then tried alone until that works.
	stuck bool
}

// A group stands for itself, or for the group that it has been merged into.
type group struct{ into *group }

func (g *group) root() *group {
	for g.into != nil {
		if g.into.into != nil {
			g.into = g.into.into // keeps chains short
		}
		g = g.into
	}
	return g
}

// len counts the queued names.
func (q *queue) len() int { return int(q.length.Load()) }

func (q *queue) now() moment { return moment(q.clock.Load()) }

// add queues one write. Past a bound the whole queue becomes one Clear.
func (q *queue) add(write []l2.Outcome) (wasEmpty, overflowed bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	wasEmpty = len(q.entries) == 0
	overflowed = !q.fits(write, queueLimit)
	if overflowed {
		q.reset()
		//guard:overflow-clears replace with write[:1] -> TestQueueMergesRepeatsAndOverflowsIntoClear/single
		write = []l2.Outcome{{Name: l2.Everything}}
	}
	q.insert(write, false)
	return wasEmpty, overflowed
}

// offer queues one write if the queue then stays within half of its bounds.
func (q *queue) offer(write []l2.Outcome) (wasEmpty, taken bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	wasEmpty = len(q.entries) == 0
	taken = q.fits(write, size{queueLimit.names / 2, queueLimit.bytes / 2, queueLimit.prefixes / 2})
	if taken {
		q.insert(write, false)
	}
	return wasEmpty, taken
}

// addRepair queues, as one write, those of names for which there is room, and returns them.
func (q *queue) addRepair(names []l2.Name) (taken []l2.Name) {
	q.mu.Lock()
	defer q.mu.Unlock()
	total := q.repairs
	var write []l2.Outcome
	for _, name := range names {
		with := total
		if q.entries[name] == nil {
			with.add(name, 1)
		}
		if !with.exceeds(queueLimit) {
			total = with
			taken = append(taken, name)
			write = append(write, l2.Outcome{Name: name})
		}
	}
	q.insert(write, true)
	return taken
}

func (q *queue) fits(write []l2.Outcome, limit size) bool {
	total := q.writes
	counted := make(map[l2.Name]bool)
	for _, o := range write {
		if q.entries[o.Name] == nil && !counted[o.Name] {
			counted[o.Name] = true
			total.add(o.Name, 1)
		}
		if total.exceeds(limit) {
			return false
		}
	}
	return true
}

func (q *queue) insert(write []l2.Outcome, repair bool) {
	now := moment(q.clock.Add(1))
	joint := q.groupFor(write)
	for _, o := range write {
		e := q.entries[o.Name]
		if e == nil {
			e = q.create(o.Name, repair)
		}
		e.queued = now
		e.progress = progress{removed: o.Removed, announced: o.Announced}
		if joint != nil {
			e.group = joint
		}
	}
	q.length.Store(int64(len(q.entries)))
}

// groupFor merges the groups of the names of a write into one. It returns nil for a write of one name.
func (q *queue) groupFor(write []l2.Outcome) *group {
	//guard:replayed-whole true -> TestPartlyConfirmedWriteIsReplayedWhole
	if len(write) < 2 {
		return nil
	}
	var joint *group
	for _, o := range write {
		e := q.entries[o.Name]
		if e == nil || e.group == nil {
			continue
		}
		root := e.group.root()
		if joint == nil {
			joint = root
		}
		if root != joint {
			root.into = joint
		}
	}
	if joint == nil {
		return new(group)
	}
	return joint
}

func (q *queue) create(name l2.Name, repair bool) *entry {
	if q.entries == nil {
		q.entries = make(map[l2.Name]*entry)
		q.prefixes = make(map[string]struct{})
	}
	name.Text = strings.Clone(name.Text)
	e := &entry{repair: repair}
	q.entries[name] = e
	q.sizeFor(e).add(name, 1)
	if name.Kind == invalidation.KindPrefixes {
		q.prefixes[name.Text] = struct{}{}
	}
	return e
}

func (q *queue) remove(name l2.Name, e *entry) {
	delete(q.entries, name)
	q.sizeFor(e).add(name, -1)
	if name.Kind == invalidation.KindPrefixes {
		delete(q.prefixes, name.Text)
	}
}

func (q *queue) sizeFor(e *entry) *size {
	if e.repair {
		return &q.repairs
	}
	return &q.writes
}

// reset also lets go of the maps' memory. It leaves the length to the caller.
func (q *queue) reset() {
	q.entries = nil
	q.prefixes = nil
	q.writes = size{}
	q.repairs = size{}
}

// settle takes off what a confirmed write of names makes needless, if it was queued before began.
// Names in a group go only if the write replayed whole groups. It reports whether that emptied the queue.
func (q *queue) settle(names []l2.Name, began moment, wholeGroups bool) (emptied bool) {
	if q.len() == 0 {
		return false
	}
	q.mu.Lock()
	defer q.mu.Unlock()
	before := len(q.entries)
	if slices.Contains(names, l2.Everything) {
		for name, e := range q.entries {
			//guard:clear-settles-only-earlier true -> TestEarlierWriteDoesNotSettleALaterOne/Clear
			if e.queued <= began {
				q.remove(name, e)
			}
		}
	}
	for _, name := range names {
		e := q.entries[name]
		//guard:settle-only-earlier drop operand 2 -> TestEarlierWriteDoesNotSettleALaterOne/Delete
		if e != nil && began >= e.queued && (wholeGroups || e.group == nil) {
			q.remove(name, e)
		}
	}
	if len(q.entries) == 0 {
		q.reset()
	}
	q.length.Store(int64(len(q.entries)))
	return before > 0 && len(q.entries) == 0
}

// covers reports whether a queued write supersedes an entry with this key and these tags.
func (q *queue) covers(key string, tags []string) bool {
	if q.len() == 0 {
		return false
	}
	q.mu.RLock()
	defer q.mu.RUnlock()
	for prefix := range q.prefixes {
		//guard:distrust-prefixes false -> TestL2IsNotTrustedForARefusedWrite/single/DeletePrefix
		if strings.HasPrefix(key, prefix) {
			return true
		}
	}
	holds := func(kind invalidation.Kind, text string) bool {
		return q.entries[l2.Name{Kind: kind, Text: text}] != nil
	}
	holdsTag := func(tag string) bool { return holds(invalidation.KindTags, tag) }
	//guard:distrust-all drop operand 1 -> TestL2IsNotTrustedForARefusedWrite/single/Clear
	return q.entries[l2.Everything] != nil || holds(invalidation.KindKeys, key) || slices.ContainsFunc(tags, holdsTag)
}

// groups returns the names of each group in which none is stuck, and the moment at which that was all of them.
func (q *queue) groups() ([][]l2.Name, moment) {
	q.mu.Lock() // root shortens chains
	defer q.mu.Unlock()
	var groups [][]l2.Name
	members := make(map[*group][]l2.Name)
	stuck := make(map[*group]bool)
	var roots []*group
	for _, name := range random.Keys(q.entries) {
		e := q.entries[name]
		if e.group != nil {
			e.group = e.group.root()
			if members[e.group] == nil {
				roots = append(roots, e.group)
			}
			members[e.group] = append(members[e.group], name)
			stuck[e.group] = stuck[e.group] || e.stuck
		} else if !e.stuck {
			groups = append(groups, []l2.Name{name})
		}
	}
	for _, g := range roots {
		if !stuck[g] {
			groups = append(groups, members[g])
		}
	}
	return groups, q.now()
}

// pick returns the names whose progress is wanted, and the present moment.
func (q *queue) pick(wanted func(progress) bool) ([]l2.Name, moment) {
	q.mu.RLock()
	defer q.mu.RUnlock()
	var names []l2.Name
	for _, name := range random.Keys(q.entries) {
		if wanted(q.entries[name].progress) {
			names = append(names, name)
		}
	}
	return names, q.now()
}

// advance lets update change the progress of name, unless it has been queued again since began.
func (q *queue) advance(name l2.Name, began moment, update func(*progress)) {
	q.mu.Lock()
	defer q.mu.Unlock()
	e := q.entries[name]
	if e != nil && e.queued <= began {
		update(&e.progress)
	}
}
