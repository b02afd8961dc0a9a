// Package flight lets callers that want the same key share one attempt to get it.
// It knows nothing of how that attempt is made.
package flight

import (
	"slices"
	"sync"
	"sync/atomic"
)

// started numbers the flights of the whole process, in the order in which they began.
var started atomic.Uint64

// Newest returns the number of the flight that began last.
func Newest() uint64 { return started.Load() }

// A Flight is one attempt to get some keys. Each key has a state S, which the
// attempt changes and the callers read. Info is what they may know of the attempt itself.
type Flight[I, S any] struct {
	Info I
	callers

	group *Group[I, S]
	// The rest is guarded by callers.mu.
	slots      []slot[S]
	unfinished int
	// Each of these is made when a caller first waits for it, and closed when it happens.
	finished, changed chan struct{}
	firstSlot         [1]slot[S]
}

type slot[S any] struct {
	key      string
	state    S
	finished bool
}

// A Group lists the newest unfinished flight of each key. Its zero value is empty.
// Hold its lock from Join to Add, so that two callers cannot both start a flight.
type Group[I, S any] struct {
	sync.Mutex
	newest map[string]Place[I, S]
}

// New returns a flight with no keys yet, and room for so many. If its callers all leave, abandoned decides whether cancel is called.
func (g *Group[I, S]) New(info I, keys int, abandoned *Abandoned, cancel func()) *Flight[I, S] {
	f := &Flight[I, S]{Info: info, group: g}
	f.number = started.Add(1)
	f.abandoned = abandoned
	f.cancel = cancel
	f.slots = slices.Grow(f.firstSlot[:0], keys)
	return f
}

// Has reports whether key has a flight. The caller holds the lock.
func (g *Group[I, S]) Has(key string) bool {
	_, listed := g.newest[key]
	return listed
}

// Join takes a place in key's newest flight, if there is one and accept agrees. The caller holds the lock.
func (g *Group[I, S]) Join(key string, accept func(*Flight[I, S], S) bool) (Place[I, S], bool) {
	place, listed := g.newest[key]
	if !listed {
		return place, false
	}
	f := place.Flight
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.ended || !accept(f, f.slots[place.index].state) {
		return place, false
	}
	f.enter()
	return place, true
}

// Add gives a new flight another key, and the caller a place for it.
// If shared is set, later callers may join. The caller holds the Group's lock, and has done so since New unless the flight is held.
func (f *Flight[I, S]) Add(key string, state S, shared bool) Place[I, S] {
	f.mu.Lock()
	defer f.mu.Unlock()
	place := Place[I, S]{Flight: f, index: len(f.slots)}
	f.slots = append(f.slots, slot[S]{key: key, state: state})
	f.unfinished++
	f.waiting++
	if !shared {
		return place
	}
	if f.group.newest == nil {
		f.group.newest = make(map[string]Place[I, S])
	}
	f.group.newest[key] = place
	return place
}

// Hold keeps a new flight from being abandoned until Release, so that more keys can be added while its first callers come and go.
// The caller has held the Group's lock since New.
func (f *Flight[I, S]) Hold() { f.waiting++ }

// Release ends a Hold.
func (f *Flight[I, S]) Release() { f.leave() }

// Enter gives another caller a place for the i-th key of a flight that is held.
func (f *Flight[I, S]) Enter(i int) Place[I, S] {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.enter()
	return Place[I, S]{Flight: f, index: i}
}

// Update changes the state of the i-th key, unless that is finished.
func (f *Flight[I, S]) Update(i int, change func(*S)) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if !f.slots[i].finished {
		change(&f.slots[i].state)
		wake(&f.changed)
	}
}

// Finish makes the last change to the state of the i-th key, unless that is finished.
// The callers that wait for it go on at the next Wake, so that a batch wakes them once.
func (f *Flight[I, S]) Finish(i int, change func(*S)) {
	f.unlist(i)
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.slots[i].finished {
		return
	}
	change(&f.slots[i].state)
	f.slots[i].finished = true
	f.unfinished--
	if f.unfinished == 0 {
		f.end()
	}
}

// FinishAll finishes the keys that are left, and wakes their callers.
func (f *Flight[I, S]) FinishAll(change func(*S)) {
	f.mu.Lock()
	anyLeft := f.unfinished > 0
	f.mu.Unlock()
	for i := 0; anyLeft && i < len(f.slots); i++ {
		f.Finish(i, change)
	}
	f.Wake()
}

// Wake lets the callers see the keys that have been finished.
func (f *Flight[I, S]) Wake() {
	f.mu.Lock()
	defer f.mu.Unlock()
	wake(&f.finished)
	wake(&f.changed)
}

func (f *Flight[I, S]) unlist(i int) {
	g := f.group
	g.Lock()
	defer g.Unlock()
	key := f.slots[i].key
	if g.newest[key].Flight == f {
		delete(g.newest, key)
	}
}

func wake(event *chan struct{}) {
	if *event != nil {
		close(*event)
		*event = nil
	}
}

// A Place is one caller's wait for one key of a flight. It ends with Leave.
type Place[I, S any] struct {
	Flight *Flight[I, S]
	index  int
}

// State returns the key's state. Unless the key is finished, it also returns a channel that
// is closed when that is worth asking again: after any Update if eager is set, or else only after Wake.
func (p Place[I, S]) State(eager bool) (S, <-chan struct{}) {
	f := p.Flight
	f.mu.Lock()
	defer f.mu.Unlock()
	slot := &f.slots[p.index]
	if slot.finished {
		return slot.state, nil
	}
	event := &f.finished
	if eager {
		event = &f.changed
	}
	if *event == nil {
		*event = make(chan struct{})
	}
	return slot.state, *event
}

// Leave gives up the place.
func (p Place[I, S]) Leave() { p.Flight.leave() }
