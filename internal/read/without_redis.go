package read

import (
	"time"

	"github.com/gorgecache/gorge/internal/l1"
)

// This file has Set and Add for a view without Redis, whose L1 is its only tier. Its keys are whole.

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

func (item *cached[T]) hasValueAt(now time.Duration) bool {
	return !item.absent && now < item.freshUntil
}

func (v *View[T]) writeToL1(key string, value T, life time.Duration, tags []string, blocks func(*l1.Entry) bool) (bool, error) {
	item := v.newCached(key, tags, l1.Stamp{})
	item.value = value
	item.mayBeSet = true
	item.setTTL(v.node.Memory.Now(), life)
	if v.settings.CopyOnRead {
		encoded, err := v.coder.Encode(value)
		if err != nil {
			return false, err
		}
		v.setEncoded(item, encoded)
	}
	v.setLifeInL1(item)
	return v.node.Memory.Write(&item.Entry, v.sizeOf(item), blocks), nil
}
