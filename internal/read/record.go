package read

import (
	"bytes"
	"math"
	"strings"
	"sync/atomic"
	"time"
	"unsafe"

	"github.com/gorgecache/gorge/internal/codec"
	"github.com/gorgecache/gorge/internal/errs"
	"github.com/gorgecache/gorge/internal/l1"
	"github.com/gorgecache/gorge/internal/l2"
	"github.com/gorgecache/gorge/internal/shape"
	"github.com/gorgecache/gorge/internal/ttl"
)

// maxL1ValueBytes keeps one large value from pushing out thousands of small ones.
const maxL1ValueBytes = 1 << 20

// A record is a value, or its absence, with all that decides whether it may be served.
// It is both what a flight delivers and what L1 keeps, and does not change once shared.
// Its times are on the node's clock. What a hit reads comes first.
type record[T any] struct {
	l1.Entry
	form *form[T]
	// kept and fresh are the start and the end of its life in L1, which ends no later than expires.
	kept, fresh time.Duration
	absent      bool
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
	coder   *codec.Coder[T]
}

func (v *View[T]) newRecord(key string, tags []string, stamp l1.Stamp) *record[T] {
	r := &record[T]{form: v.form}
	r.Key = key
	r.Tags = tags
	r.Stamp = stamp
	r.Owner = r
	return r
}

// setEncoded follows the decoding of r's value from encoded.
func (v *View[T]) setEncoded(r *record[T], encoded []byte) {
	r.size = int32(min(len(encoded), math.MaxInt32))
	if v.settings.CopyOnRead {
		var zero T
		r.value = zero
		r.original = &original[T]{bytes.Clone(encoded), v.coder}
	}
}

// read returns r's value for one reader.
func (r *record[T]) read() (T, error) {
	switch {
	case r.absent:
		return r.value, errs.ErrNotFound
	case r.original != nil:
		return r.original.coder.Decode(r.original.encoded)
	}
	return r.value, nil
}

// fromRedis returns what Redis held at stamp. It has no record if that is of no use to this view.
func (v *View[T]) fromRedis(reading *l2.Reading, stamp l1.Stamp) result[T] {
	stored := reading.Value
	switch {
	case stored == nil || stored.Schema != v.coder.Schema():
		return result[T]{}
	case stored.Absent && (v.settings.NegativeTTL == 0 || reading.Remaining <= 0):
		return result[T]{}
	case reading.Remaining <= -v.settings.StaleIfError:
		return result[T]{}
	}
	r := v.newRecord(reading.Key, stored.Tags.CloneNames(), stamp)
	r.absent = stored.Absent
	r.ttl = stored.TTL
	// The time left is counted from before the question, so the copy cannot outlive the original.
	//guard:ttl-from-the-question replace arg 1 with v.node.Memory.Now() -> TestSlowReplyDoesNotExtendTheTTL
	r.expires = ttl.End(stamp.Time, reading.Remaining)
	if !stored.Absent {
		encoded, err := v.coder.Unpack(stored, &r.value)
		if err != nil {
			return result[T]{}
		}
		v.setEncoded(r, encoded)
	}
	return result[T]{record: r, source: FromRedis, tokens: stored.Tags.Tokens}
}

// Item wraps an encoded value for Redis, under a whole key.
func (v *View[T]) Item(key string, encoded []byte, life time.Duration) l2.Item {
	item := l2.Item{Key: key, Value: v.coder.Pack(encoded), Stale: v.settings.StaleIfError}
	item.TTL = life
	return item
}

// keep offers r to L1, which refuses it if a write has overtaken it. It must not have been shared yet.
func (v *View[T]) keep(r *record[T]) {
	if !v.node.L1Disabled && r.size <= maxL1ValueBytes {
		v.setLifeInL1(r)
		v.node.Memory.Put(&r.Entry, v.sizeOf(r))
	}
}

func (v *View[T]) setLifeInL1(r *record[T]) {
	r.kept = v.node.Memory.Now()
	r.fresh = min(r.expires, r.kept+v.jittered(v.settings.L1TTL))
	r.Keep = r.fresh
	if !r.absent {
		r.Keep += v.settings.StaleIfError
	}
}

func (v *View[T]) sizeOf(r *record[T]) int64 {
	own := shape.Allocation(int64(unsafe.Sizeof(*r)))
	switch {
	case r.original != nil:
		return own + int64(unsafe.Sizeof(*r.original)) + int64(cap(r.original.encoded))
	case v.node.MeasuresHeap:
		return own + max(shape.Heap(&r.value), int64(r.size))
	}
	return own + int64(r.size)
}

// inL1 returns the record that L1 holds for prefix+key, if this view can use it. It is yet to be held to mayServe.
func (v *View[T]) inL1(prefix, key string) *record[T] {
	e := v.node.Memory.Find(prefix, key)
	if e == nil {
		return nil
	}
	r, _ := e.Owner.(*record[T])
	if r == nil || r.form != v.form || r.absent && v.settings.NegativeTTL == 0 {
		return nil
	}
	return r
}

// isLive reports whether r, which is in L1, has time left there for this view.
func (v *View[T]) isLive(r *record[T], now time.Duration) bool {
	return now < r.fresh && now-r.kept < v.settings.L1TTL
}

func (v *View[T]) jittered(life time.Duration) time.Duration {
	return ttl.Jittered(life, v.settings.Jitter)
}

// wholeKey returns key with its prefix, in memory that the caller cannot change.
func (v *View[T]) wholeKey(key string) string {
	if v.settings.KeyPrefix == "" {
		//guard:own-key only arg 1 -> TestAKeyInAReusedBufferKeepsItsOwnValue/Fetch
		return strings.Clone(key)
	}
	return v.settings.KeyPrefix + key
}

// shortKey undoes wholeKey.
func (v *View[T]) shortKey(key string) string { return key[len(v.settings.KeyPrefix):] }
