package read

import (
	"time"

	"github.com/gorgecache/gorge/internal/errs"
	"github.com/gorgecache/gorge/internal/l1"
	"github.com/gorgecache/gorge/internal/ttl"
)

// This file has Set, Add and Touch for a view without Redis, whose L1 is its only tier. Its keys are whole.

// SetInL1 stores a value. One that cannot be stored still removes the old one.
func (v *View[T]) SetInL1(key string, value T, life time.Duration, tags []string) error {
	_, err := v.writeToL1(key, value, life, tags, nil)
	if err != nil {
		v.node.Memory.InvalidateKey(key)
	}
	return err
}

// AddToL1 stores a value, unless the key has a live one of any type.
func (v *View[T]) AddToL1(key string, value T, life time.Duration, tags []string) (bool, error) {
	return v.writeToL1(key, value, life, tags, func(e *l1.Entry) bool {
		old, isValue := e.Owner.(interface{ hasValueAt(time.Duration) bool })
		return isValue && old.hasValueAt(v.node.Memory.Now())
	})
}

func (r *cached[T]) hasValueAt(now time.Duration) bool { return !r.absent && now < r.fresh }

func (v *View[T]) writeToL1(key string, value T, life time.Duration, tags []string, blocks func(*l1.Entry) bool) (bool, error) {
	r := v.newCached(key, tags, l1.Stamp{})
	r.value = value
	r.ttl = life
	r.expires = ttl.End(v.node.Memory.Now(), life)
	if v.settings.CopyOnRead {
		encoded, err := v.coder.Encode(value)
		if err != nil {
			return false, err
		}
		v.setEncoded(r, encoded)
	}
	v.setLifeInL1(r)
	return v.node.Memory.Write(&r.Entry, v.sizeOf(r), blocks), nil
}

// TouchInL1 makes a live value last for at least life from now, or returns ErrMiss.
func (v *View[T]) TouchInL1(key string, life time.Duration) error {
	memory := v.node.Memory
	for {
		now := memory.Moment()
		old := v.inL1("", key)
		if old == nil || old.absent || !v.isLive(old, now.Time) || !v.node.mayServe(&old.Entry, now, ttl.Forever) {
			return errs.ErrMiss
		}
		r := v.newCached(key, old.Tags, old.Stamp)
		r.value = old.value
		r.original = old.original
		r.size = old.size
		r.isBuiltFromStale = old.isBuiltFromStale
		r.ttl = old.ttl
		r.expires = max(old.expires, ttl.End(now.Time, life))
		r.kept = now.Time
		r.fresh = max(old.fresh, min(r.expires, now.Time+v.settings.L1TTL))
		r.Keep = max(old.Keep, r.fresh+v.settings.StaleIfError)
		if memory.Replace(&old.Entry, &r.Entry, v.sizeOf(r)) {
			return nil
		}
	}
}
