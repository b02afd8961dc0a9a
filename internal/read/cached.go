package read

import (
	"bytes"
	"math"
	"sync/atomic"
	"time"
	"unsafe"

	"github.com/gorgecache/gorge/internal/errs"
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
	// kept and fresh are the start and the end of its life in L1, which ends no later than expires.
	kept, fresh time.Duration
	absent      bool
	// isBuiltFromStale is set if its loader was given a value past its TTL.
	isBuiltFromStale bool
	// size is that of the encoded value, if there was one.
	size int32
	// original is set, in place of value, when every reader gets a copy of its own.
	original *original[T]
	value    T

	ttl     time.Duration
	expires time.Duration
	// nextRefresh spaces out the attempts to start a refresh.
	nextRefresh atomic.Int64
}

type original[T any] struct {
	encoded []byte
	coder   *values.Coder[T]
}

func (v *View[T]) newCached(key string, tags []string, stamp l1.Stamp) *cached[T] {
	r := &cached[T]{typeState: v.shared}
	r.Key = key
	r.Tags = tags
	r.Stamp = stamp
	r.Owner = r
	return r
}

// setEncoded follows the decoding of r's value from encoded.
func (v *View[T]) setEncoded(r *cached[T], encoded []byte) {
	r.size = int32(min(len(encoded), math.MaxInt32))
	if v.settings.CopyOnRead {
		var zero T
		r.value = zero
		r.original = &original[T]{bytes.Clone(encoded), v.coder}
	}
}

// read returns r's value for one reader.
func (r *cached[T]) read() (T, error) {
	switch {
	case r.absent:
		return r.value, errs.ErrNotFound
	case r.original != nil:
		return r.original.coder.Decode(r.original.encoded)
	}
	return r.value, nil
}

// fromRedis returns what Redis held at stamp. It has no value if that is of no use to this view.
func (v *View[T]) fromRedis(lookup *l2.Lookup, stamp l1.Stamp) result[T] {
	stored := lookup.Value
	switch {
	case stored == nil || stored.Schema != v.coder.Schema():
		return result[T]{}
	case stored.Absent && (v.settings.NegativeTTL == 0 || lookup.Remaining <= 0):
		return result[T]{}
	case lookup.Remaining <= -v.settings.StaleIfError:
		return result[T]{}
	}
	r := v.newCached(lookup.Key, cloneAll(stored.Tags.Names), stamp)
	r.absent = stored.Absent
	r.ttl = stored.TTL
	// The time left is counted from before the question, so the copy cannot outlive the original.
	//guard:ttl-from-the-question replace arg 1 with v.node.Memory.Now() -> TestSlowReplyDoesNotExtendTheTTL/single
	r.expires = ttl.End(stamp.Time, lookup.Remaining)
	if !stored.Absent {
		encoded, err := v.coder.Unpack(stored, &r.value)
		if err != nil {
			return result[T]{}
		}
		v.setEncoded(r, encoded)
	}
	return result[T]{cached: r, source: stats.L2, tokens: stored.Tags.Tokens}
}

// Item wraps an encoded value for Redis, under a whole key.
func (v *View[T]) Item(key string, encoded []byte, life time.Duration) l2.Item {
	item := l2.Item{Key: key, Value: v.coder.Pack(encoded), Stale: v.settings.StaleIfError}
	item.TTL = life
	return item
}

// keep offers r to L1, which refuses it if a write has overtaken it. It must not have been shared yet.
func (v *View[T]) keep(r *cached[T]) {
	if v.node.L1Disabled {
		return
	}
	heap := v.sizeOf(r)
	if !v.node.fitsInL1(int64(r.size), heap) {
		v.warnings.largeValues.noteRead(v.node, r.Key, int64(r.size))
		return
	}
	v.setLifeInL1(r)
	v.node.Memory.Put(&r.Entry, heap)
}

func (v *View[T]) setLifeInL1(r *cached[T]) {
	r.kept = v.node.Memory.Now()
	r.fresh = min(r.expires, r.kept+v.jittered(v.settings.L1TTL))
	r.Keep = r.fresh
	if !r.absent {
		r.Keep += v.settings.StaleIfError
	}
}

func (v *View[T]) sizeOf(r *cached[T]) int64 {
	own := values.Allocation(int64(unsafe.Sizeof(*r)))
	switch {
	case r.original != nil:
		return own + int64(unsafe.Sizeof(*r.original)) + int64(cap(r.original.encoded))
	case v.node.L1MaxBytes > 0:
		return own + max(values.Heap(&r.value), int64(r.size))
	}
	return own + int64(r.size)
}

// inL1 returns the value that L1 holds for prefix+key, if this view can use it. It is yet to be held to mayServe.
func (v *View[T]) inL1(prefix, key string) *cached[T] {
	e := v.node.Memory.Find(prefix, key)
	if e == nil {
		return nil
	}
	r, _ := e.Owner.(*cached[T])
	if r == nil || r.typeState != v.shared || r.absent && v.settings.NegativeTTL == 0 {
		return nil
	}
	return r
}

// isLive reports whether r, which is in L1, has time left there for this view.
func (v *View[T]) isLive(r *cached[T], now time.Duration) bool {
	return now < r.fresh && now-r.kept < v.settings.L1TTL
}

func (v *View[T]) jittered(life time.Duration) time.Duration {
	return ttl.Jittered(life, v.settings.Jitter)
}
