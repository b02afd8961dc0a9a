package gorge

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/gorgecache/gorge/internal/l1"
	"github.com/gorgecache/gorge/internal/l2"
)

// departures numbers the flights of the whole process in the order in which they began.
var departures atomic.Uint64

// A flight is one attempt to get one key's value, shared by the callers that want it meanwhile.
type flight[T any] struct {
	read   *read[T]
	number uint64
	stamp  l1.Stamp
	// listed is false for a flight that nobody may join, and whose value is not cached.
	listed bool
	// replaces is the record that a background refresh is to replace.
	replaces *record[T]

	standIn atomic.Pointer[outcome[T]]
	// looked is closed once Redis has had its say on the stand-in. It is nil without a soft timeout.
	looked chan struct{}

	done    chan struct{}
	outcome outcome[T] // set before done is closed

	// The rest belongs to the goroutine that drives the read.
	claim l2.Reading
	// storable is set while claim holds a token under which a load may be stored.
	storable bool
	// holders are those whose leases the flight has waited for.
	holders []l2.Holder
	changes int
	landed  bool
}

// An outcome has a record, an error, or both when a loader has said that there is no such record.
type outcome[T any] struct {
	record *record[T]
	source Source
	stale  bool
	err    error
	// tokens are those of the record's tags in Redis, where they are known.
	tokens l2.Tags
}

type flightKey struct {
	key     string
	refresh bool
}

func (f *flight[T]) key() string        { return f.claim.Key }
func (f *flight[T]) listing() flightKey { return flightKey{f.key(), f.replaces != nil} }

// flights lists the newest flight of each key.
type flights[T any] struct {
	mu     sync.Mutex
	newest map[flightKey]*flight[T]
}

// list makes f the flight to join. The caller holds mu.
func (t *flights[T]) list(f *flight[T]) {
	if t.newest == nil {
		t.newest = make(map[flightKey]*flight[T])
	}
	f.listed = true
	t.newest[f.listing()] = f
}

func (t *flights[T]) unlist(f *flight[T]) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.newest[f.listing()] == f {
		delete(t.newest, f.listing())
	}
}

func (r *read[T]) newFlight(key string, stamp l1.Stamp) *flight[T] {
	f := &flight[T]{read: r, number: departures.Add(1), stamp: stamp, done: make(chan struct{})}
	f.claim.Key = key
	if r.cfg.softTimeout > 0 {
		f.looked = make(chan struct{})
	}
	return f
}

// land delivers the flight's outcome. A record that belongs in L1 is there already.
func (f *flight[T]) land(o outcome[T]) {
	if f.landed {
		return
	}
	f.landed, f.outcome = true, o
	f.hasLooked()
	if f.replaces != nil {
		f.read.endRefresh(f)
	} else if f.listed {
		f.read.family.flights.unlist(f)
	}
	close(f.done)
}

func (f *flight[T]) hasLooked() {
	if f.looked != nil && !isClosed(f.looked) {
		close(f.looked)
	}
}

func isClosed(ch <-chan struct{}) bool {
	select {
	case <-ch:
		return true
	default:
		return false
	}
}

// A seat is one caller's wait for one key.
type seat[T any] struct {
	key     string
	arrival l1.Stamp
	// ahead is the number of the last flight that began before the caller arrived.
	ahead   uint64
	flight  *flight[T]
	outcome outcome[T]
	settled bool
}

// resolve gives every seat its outcome: it joins the flights that it can, drives
// new ones for the other keys, and waits.
func (r *read[T]) resolve(ctx context.Context, seats []seat[T], outer *loading) {
	arrival, ahead := r.memory.Stamp(), departures.Load()
	for i := range seats {
		s := &seats[i]
		s.arrival, s.ahead = arrival, ahead
		s.outcome.err = ctx.Err()
		s.settled = s.outcome.err != nil
	}
	var impatient <-chan struct{}
	if r.cfg.softTimeout > 0 {
		soft, cancel := context.WithTimeout(context.Background(), r.cfg.softTimeout)
		defer cancel()
		impatient = soft.Done()
	}

	// A caller whom a flight fails needs only one that began after it arrived, so it tries twice.
	for retry := false; ; retry = true {
		r.start(ctx, r.board(seats, outer, retry))
		again := false
		for i := range seats {
			if s := &seats[i]; !s.settled {
				s.outcome = r.await(ctx, s.flight, impatient)
				s.settled = retry || r.satisfies(ctx, s)
				again = again || !s.settled
			}
		}
		if !again {
			break
		}
		r = r.again()
	}
	for i := range seats {
		outer.witness(r.Node, seats[i].outcome.tokens)
		r.countOutcome(&seats[i], outer)
	}
}

// board finds a flight for each seat that needs one, and returns those that it had to make.
func (r *read[T]) board(seats []seat[T], outer *loading, retry bool) (made []*flight[T]) {
	table := &r.family.flights
	for i := range seats {
		s := &seats[i]
		if s.settled {
			continue
		}
		if r.passesThrough() || outer.covers(r.Node, s.key) {
			s.flight = r.newFlight(s.key, s.arrival)
			made = append(made, s.flight)
			continue
		}
		table.mu.Lock()
		if s.flight = r.joinable(s, outer, retry); s.flight == nil {
			if r.depart(s, outer); s.flight != nil {
				made = append(made, s.flight)
			}
		}
		table.mu.Unlock()
	}
	return made
}

func (n *Node) passesThrough() bool {
	return n.opts.readDisabled || n.opts.l1Disabled && n.store == nil
}

func (r *read[T]) joinable(s *seat[T], outer *loading, retry bool) *flight[T] {
	f := r.family.flights.newest[flightKey{key: s.key}]
	if f == nil {
		// A refresh is worth waiting for only once the value that it replaces has expired.
		f = r.family.flights.newest[flightKey{key: s.key, refresh: true}]
		if f == nil || isClosed(f.done) || s.arrival.Time < f.replaces.expires {
			return nil
		}
	}
	switch {
	case f.number > s.ahead:
		return f
	case retry, outer != nil && r.store != nil && f.number <= outer.ahead:
		return nil
	case s.arrival.Time-f.stamp.Time >= f.read.cfg.loadTimeout:
		return nil
	case !r.memory.Valid(s.key, f.read.tags, f.stamp):
		return nil
	}
	return f
}

// depart gives s a new flight, unless one has landed in L1 since the caller looked there.
func (r *read[T]) depart(s *seat[T], outer *loading) {
	stamp := r.memory.Stamp()
	var known *record[T]
	if r.readsL1(outer) {
		var now time.Duration
		if known, now = r.local(s.key); r.isHit(known, now) {
			s.outcome, s.settled = outcome[T]{record: known, source: SourceL1}, true
			return
		}
	}
	s.flight = r.newFlight(s.key, stamp)
	s.flight.offer(known, SourceL1, l2.Tags{})
	r.family.flights.list(s.flight)
}

// await waits for f's outcome, or for a reason to do without it.
func (r *read[T]) await(ctx context.Context, f *flight[T], impatient <-chan struct{}) outcome[T] {
	var looked <-chan struct{}
	for !isClosed(f.done) {
		select {
		case <-f.done:
			continue
		case <-ctx.Done():
			return outcome[T]{err: ctx.Err()}
		case <-r.life.Done():
			return outcome[T]{err: ErrClosed}
		case <-impatient:
			impatient, looked = nil, f.looked
		case <-looked:
			looked = nil
		}
		if o, ok := r.fallback(f); ok {
			return o
		}
	}
	if f.outcome.record != nil {
		return f.outcome
	}
	if r.closed.Load() {
		return outcome[T]{err: ErrClosed}
	}
	if o, ok := r.fallback(f); ok {
		return o
	}
	return f.outcome
}

// satisfies reports whether a seat may keep the outcome that it got.
// The flight's key and named tags were checked on boarding, but not the tags that it found on its way.
func (r *read[T]) satisfies(ctx context.Context, s *seat[T]) bool {
	got := &s.outcome
	switch {
	case s.flight.read == r || got.stale:
		return true
	case got.record == nil:
		// One key's callers share a failure. A batch has a loader of its own to try.
		return r.loader.many == nil || ctx.Err() != nil || r.closed.Load()
	}
	return got.record.Stamp.Clock >= s.arrival.Clock || !r.memory.TagsSuperseded(got.record.Tags, got.record.Stamp)
}
