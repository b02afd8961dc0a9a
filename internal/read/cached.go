package read

import (
	"bytes"
	"math"
	"sync/atomic"
	"time"
	"unsafe"

	"github.com/gorgecache/gorge/internal/errs"
	"github.com/gorgecache/gorge/internal/format"
	"github.com/gorgecache/gorge/internal/l1"
	"github.com/gorgecache/gorge/internal/l2"
	"github.com/gorgecache/gorge/internal/stats"
	"github.com/gorgecache/gorge/internal/ttl"
	"github.com/gorgecache/gorge/internal/values"
)

// A cached is a value, or its absence, with all that decides whether it may be served.
// It is both what a flight delivers and what L1 keeps, and does not change once shared.
// Its times are on the node's clock. What a hit reads comes first.
type cached[T any] struct {
	l1.Entry
	typeState *typeState[T]
	// cachedAt and freshUntil are the start and the end of its life in L1, which ends no later than expires.
	cachedAt, freshUntil time.Duration
	absent               bool
	// isBuiltFromStale is set if its loader was given a value past its TTL.
	isBuiltFromStale bool
	// mayBeSet is set if it may have come from Set or Add.
	mayBeSet bool
	// tagBits is tagBitsOf its tags.
	tagBits uint32
	// original is set, in place of value, when every reader gets a copy of its own.
	original *original[T]
	value    T

	// size is that of the encoded value, if there was one.
	size int32
	ttl  time.Duration
	// since is when it was loaded, set or touched, on whichever node, or unknownTime.
	since, expires time.Duration
	// nextRefresh spaces out the attempts to start a refresh.
	nextRefresh atomic.Int64
}

const unknownTime time.Duration = math.MaxInt64

type original[T any] struct {
	encoded []byte
	coder   *values.Coder[T]
}

func (v *View[T]) newCached(key string, tags []string, stamp l1.Stamp) *cached[T] {
	item := &cached[T]{typeState: v.shared, tagBits: tagBitsOf(tags), since: unknownTime}
	item.Key = key
	item.Tags = tags
	item.Stamp = stamp
	item.Owner = item
	return item
}

// copyOf returns an entry with old's value, tags and times, which has not been shared yet.
func (v *View[T]) copyOf(old *cached[T]) *cached[T] {
	item := v.newCached(old.Key, old.Tags, old.Stamp)
	item.value = old.value
	item.original = old.original
	item.size = old.size
	item.mayBeSet = old.mayBeSet
	item.ttl = old.ttl
	item.since = old.since
	item.expires = old.expires
	item.cachedAt = old.cachedAt
	item.freshUntil = old.freshUntil
	item.KeepUntil = old.KeepUntil
	return item
}

// setTTL starts the life of a value that was made on this node.
func (item *cached[T]) setTTL(now, life time.Duration) {
	item.ttl = life
	item.since = now
	item.expires = ttl.End(now, life)
}

// setEncoded notes the encoded size, and with CopyOnRead keeps the bytes in place of the value.
func (v *View[T]) setEncoded(item *cached[T], encoded []byte) {
	item.size = int32(min(len(encoded), math.MaxInt32))
	if v.settings.CopyOnRead {
		var zero T
		item.value = zero
		item.original = &original[T]{bytes.Clone(encoded), v.coder}
	}
}

// read returns item's value for one reader.
func (item *cached[T]) read() (T, error) {
	switch {
	case item.absent:
		return item.value, errs.ErrNotFound
	case item.original != nil:
		return item.original.coder.Decode(item.original.encoded)
	}
	return item.value, nil
}

// fromRedis returns what Redis held at stamp. It has no value if that is of no use to this view.
func (v *View[T]) fromRedis(key string, lookup *l2.Lookup, stamp l1.Stamp) result[T] {
	stored := lookup.Value
	switch {
	case stored == nil || !v.hasOurShape(lookup):
		return result[T]{}
	case stored.Absent && (v.settings.NegativeTTL == 0 || lookup.Remaining <= 0):
		return result[T]{}
	case lookup.Remaining <= -v.settings.StaleIfError:
		return result[T]{}
	}
	item := v.newCached(key, cloneAll(stored.Tags.Names), stamp)
	item.absent = stored.Absent
	item.mayBeSet = lookup.Header.MayBeSet()
	item.ttl = stored.TTL
	if lookup.Age != format.NoAge {
		item.since = stamp.Time - lookup.Age
	}
	// The time left is counted from before the question, so the copy cannot outlive the original.
	//guard:ttl-from-the-question replace arg 1 with v.node.Memory.Now() -> TestSlowReplyDoesNotExtendTheTTL
	item.expires = ttl.End(stamp.Time, lookup.Remaining)
	if !stored.Absent {
		encoded, err := v.coder.Unpack(stored, &item.value)
		if err != nil {
			return result[T]{}
		}
		v.setEncoded(item, encoded)
	}
	return result[T]{cached: item, source: stats.L2, tokens: stored.Tags.Tokens}
}

// Item wraps an encoded value for Redis, under a whole key.
func (v *View[T]) Item(key string, encoded []byte, life time.Duration) l2.Item {
	item := l2.Item{Key: key, Value: v.coder.Pack(encoded), StaleFor: v.settings.StaleIfError}
	item.TTL = life
	return item
}

// putInL1 offers item to L1, which refuses it if a write has overtaken it. It must not have been shared yet.
func (v *View[T]) putInL1(item *cached[T]) {
	if v.settings.L1Disabled {
		return
	}
	heap := v.sizeOf(item)
	if !v.node.fitsInL1(int64(item.size), heap) {
		v.node.largeValues.noteRead(v.node, item.Key, int64(item.size))
		return
	}
	v.setLifeInL1(item)
	v.node.Memory.Put(&item.Entry, heap)
}

func (v *View[T]) setLifeInL1(item *cached[T]) {
	item.cachedAt = v.node.Memory.Now()
	item.freshUntil = min(item.expires, item.cachedAt+v.jittered(v.settings.L1TTL))
	item.KeepUntil = item.freshUntil
	if !item.absent {
		item.KeepUntil += v.settings.StaleIfError
	}
}

func (v *View[T]) sizeOf(item *cached[T]) int64 {
	own := values.Allocation(int64(unsafe.Sizeof(*item)))
	switch {
	case item.original != nil:
		return own + int64(unsafe.Sizeof(*item.original)) + int64(cap(item.original.encoded))
	case v.node.L1MaxBytes > 0 && v.settings.MemoryOnly:
		return own + values.UnlockedHeap(&item.value)
	case v.node.L1MaxBytes > 0:
		return own + max(values.Heap(&item.value), int64(item.size))
	}
	return own + int64(item.size)
}

// findInL1 returns the value that L1 holds for prefix+key, if this view can use it. It is yet to be held to mayServe.
func (v *View[T]) findInL1(prefix, key string) *cached[T] {
	e := v.node.Memory.Find(prefix, key)
	if e == nil {
		return nil
	}
	item, _ := e.Owner.(*cached[T])
	if item == nil || item.typeState != v.shared || item.absent && v.settings.NegativeTTL == 0 {
		return nil
	}
	return item
}

// isLive reports whether item, which is in L1, has time left there for this view.
func (v *View[T]) isLive(item *cached[T], now time.Duration) bool {
	return now < item.freshUntil && now-item.cachedAt < v.settings.L1TTL
}

func (v *View[T]) jittered(life time.Duration) time.Duration {
	return ttl.Jittered(life, v.settings.Jitter)
}
