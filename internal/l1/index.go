package l1

import (
	"sync/atomic"

	"github.com/gorgecache/gorge/internal/random"
)

const minBuckets = 8

// An index is a chained hash table that is read without a lock and changed under its shard's.
// An unlinked entry keeps its next pointer, so a reader that stands on it walks on.
type index struct {
	buckets atomic.Pointer[buckets]
	moving  atomic.Uint32 // odd during a resize
	count   int
}

type buckets []atomic.Pointer[Entry]

func (b buckets) of(hash uint64) *atomic.Pointer[Entry] {
	return &b[hash/shardCount&uint64(len(b)-1)]
}

func (x *index) find(hash uint64, prefix, rest string) *Entry {
	b := x.buckets.Load()
	if b == nil {
		return nil
	}
	for e := b.of(hash).Load(); e != nil; e = e.next.Load() {
		if e.hash == hash && e.hasKey(prefix, rest) {
			return e
		}
	}
	return nil
}

func (e *Entry) hasKey(prefix, rest string) bool {
	n := len(prefix)
	return len(e.Key) >= n && e.Key[n:] == rest && (n == 0 || e.Key[:n] == prefix)
}

// put links e in the place of old, which may be nil.
func (x *index) put(e, old *Entry) {
	e.linked.Store(true)
	if old != nil {
		e.next.Store(old.next.Load())
		x.link(old).Store(e)
		old.linked.Store(false)
		return
	}
	x.count++
	x.fit()
	x.buckets.Load().push(e)
}

func (b buckets) push(e *Entry) {
	head := b.of(e.hash)
	e.next.Store(head.Load())
	head.Store(e)
}

func (x *index) remove(e *Entry) bool {
	link := x.link(e)
	if link == nil {
		return false
	}
	link.Store(e.next.Load())
	e.linked.Store(false)
	x.count--
	x.fit()
	return true
}

// link returns the pointer that leads to e, or nil.
func (x *index) link(e *Entry) *atomic.Pointer[Entry] {
	link := x.buckets.Load().of(e.hash)
	for at := link.Load(); at != e; at = link.Load() {
		if at == nil {
			return nil
		}
		link = &at.next
	}
	return link
}

// all yields every entry. The loop's body may relink the entry that it is given.
func (x *index) all(yield func(*Entry) bool) {
	b := x.buckets.Load()
	if b == nil {
		return
	}
	for i := range *b {
		for e := (*b)[i].Load(); e != nil; {
			next := e.next.Load()
			if !yield(e) {
				return
			}
			e = next
		}
	}
}

// pick returns an entry that matches, or nil. It starts to look at a random place.
func (x *index) pick(match func(*Entry) bool) *Entry {
	if x.count == 0 {
		return nil
	}
	b := *x.buckets.Load()
	first := random.Below(len(b))
	for i := range b {
		for e := b[(first+i)%len(b)].Load(); e != nil; e = e.next.Load() {
			if match(e) {
				return e
			}
		}
	}
	return nil
}

// fit keeps between 4/3 and 16 buckets an entry. A resize can lead a reader into
// the wrong chain, so a miss counts only if moving was even and is unchanged.
func (x *index) fit() {
	size := 0
	if b := x.buckets.Load(); b != nil {
		size = len(*b)
	}
	switch {
	case x.count*4 > size*3:
		size = max(size*2, minBuckets)
	case x.count*16 < size && size > minBuckets:
		size /= 2
	default:
		return
	}
	resized := make(buckets, size)
	x.moving.Add(1)
	for e := range x.all {
		resized.push(e)
	}
	x.buckets.Store(&resized)
	x.moving.Add(1)
}

// confirmMiss looks for key's entry again, and takes the lock only if it meets a resize.
func (s *shard) confirmMiss(hash uint64, prefix, rest string) *Entry {
	moving := s.index.moving.Load()
	if e := s.index.find(hash, prefix, rest); e != nil || moving%2 == 0 && moving == s.index.moving.Load() {
		return e
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.index.find(hash, prefix, rest)
}
