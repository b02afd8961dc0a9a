// Package activity keeps what package gorgedebug shows of a node's recent reads and writes, in bounded memory. It does no I/O.
package activity

import (
	"cmp"
	"hash/maphash"
	"maps"
	"math"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/gorgecache/gorge/invalidation"
)

const (
	// A Ranking covers the period that is running, and the one before it.
	period = 5 * time.Minute
	// maxRanked bounds the names that are counted in one period.
	maxRanked = 1024
	// maxNameBytes of a name are kept.
	maxNameBytes = 256

	// After samplesPerStep samples within a second, half as many events are sampled, down to one in 1<<maxShift.
	samplesPerStep = 512
	maxShift       = 10
)

// A Name is a key, tag or prefix, or the start of a long one.
type Name struct {
	Kind invalidation.Kind
	Text string
	// IsCut is set if Text is only the start.
	IsCut bool
	// rest is the hash of what was cut off.
	rest uint64
}

// A Ranked name has had about Count events.
type Ranked struct {
	Name
	Count uint64
}

// A Ranking finds the names that come up most often. It counts every event while they are few, and a sample otherwise.
// It is safe for concurrent use.
type Ranking struct {
	// One event in 1<<shift is sampled.
	shift atomic.Uint32
	_     [64]byte // keeps the lock off the cache line that every hit reads

	mu                sync.Mutex
	seed              maphash.Seed
	current, previous tally
	// samples have been taken since stepBegan.
	samples   int
	stepBegan time.Time
}

// NewRanking returns an empty one.
func NewRanking() *Ranking {
	now := time.Now()
	return &Ranking{seed: maphash.MakeSeed(), current: newTally(now), previous: newTally(now), stepBegan: now}
}

// Draw returns how many events this one stands for, or 0 if it is not in the sample. Its serial comes from any running count.
//
// The serial is scrambled, since traffic is often periodic: of a loop over 64 keys, every 64th read is always the same key.
func (r *Ranking) Draw(serial uint64) (weight uint64) {
	const odd = 0x9e3779b97f4a7c15
	x := serial * odd
	x = (x ^ x>>32) * odd
	shift := r.shift.Load() % 64
	if x > math.MaxUint64>>shift {
		return 0
	}
	return 1 << shift
}

// Offer counts an event if Draw takes it. It never waits: if the Ranking is busy, the event is left out.
func (r *Ranking) Offer(kind invalidation.Kind, text string, serial uint64) {
	weight := r.Draw(serial)
	if weight == 0 || !r.mu.TryLock() {
		return
	}
	defer r.mu.Unlock()
	now := time.Now()
	r.rotate(now)
	r.samples++
	r.adapt(now)
	name := Name{Kind: kind, Text: text}
	if len(text) > maxNameBytes {
		name = Name{Kind: kind, Text: text[:maxNameBytes], IsCut: true, rest: maphash.String(r.seed, text[maxNameBytes:])}
	}
	r.current.add(name, weight)
}

// Top returns the n names with the most events, the busiest first, and how far back the counts reach.
func (r *Ranking) Top(n int) (top []Ranked, covered time.Duration) {
	counts, covered := r.counts()
	for name, count := range counts {
		top = append(top, Ranked{name, count})
	}
	slices.SortFunc(top, func(a, b Ranked) int {
		return cmp.Or(cmp.Compare(b.Count, a.Count), cmp.Compare(a.Text, b.Text), cmp.Compare(a.Kind, b.Kind))
	})
	return top[:min(n, len(top))], covered
}

func (r *Ranking) counts() (counts map[Name]uint64, covered time.Duration) {
	r.mu.Lock()
	defer r.mu.Unlock()
	now := time.Now()
	r.rotate(now)
	r.adapt(now)
	counts = make(map[Name]uint64)
	for _, t := range []tally{r.previous, r.current} {
		for name, count := range t.counts {
			counts[name] += *count
		}
	}
	return counts, now.Sub(r.previous.began)
}

// rotate starts a new period if it is time to.
func (r *Ranking) rotate(now time.Time) {
	switch age := now.Sub(r.current.began); {
	case age >= 2*period:
		r.previous = newTally(now.Add(-period))
		r.current = newTally(now)
	case age >= period:
		r.previous = r.current
		r.current = newTally(r.previous.began.Add(period))
	}
}

// adapt samples fewer events if they come fast, and more for each second in which they have not.
func (r *Ranking) adapt(now time.Time) {
	shift := int64(r.shift.Load())
	seconds := int64(now.Sub(r.stepBegan) / time.Second)
	switch {
	case seconds > 1 || seconds == 1 && r.samples < samplesPerStep/2:
		r.shift.Store(uint32(max(shift-seconds, 0)))
	case seconds == 1:
	case r.samples < samplesPerStep:
		return
	case shift < maxShift:
		r.shift.Add(1)
	}
	r.samples = 0
	r.stepBegan = now
}

// A tally counts names for one period, after Misra and Gries. No count is too high, and none
// is too low by more than 2/maxRanked of all events. So a name with more than that share is always there.
type tally struct {
	began time.Time
	// The counts are pointers because assigning to a map's element replaces its key, here by the caller's string.
	counts map[Name]*uint64
}

func newTally(began time.Time) tally { return tally{began, make(map[Name]*uint64)} }

func (t tally) add(name Name, weight uint64) {
	count := t.counts[name]
	if count == nil {
		if len(t.counts) == maxRanked {
			t.dropLowerHalf()
		}
		name.Text = strings.Clone(name.Text)
		count = new(uint64)
		t.counts[name] = count
	}
	*count += weight
}

// dropLowerHalf takes the median from every count. Else a name that becomes busy later could never catch up.
func (t tally) dropLowerHalf() {
	sorted := make([]uint64, 0, len(t.counts))
	for _, count := range t.counts {
		sorted = append(sorted, *count)
	}
	slices.Sort(sorted)
	median := sorted[len(sorted)/2]
	maps.DeleteFunc(t.counts, func(_ Name, count *uint64) bool { return *count <= median })
	for _, count := range t.counts {
		*count -= median
	}
}
