package read

import (
	"context"
	"iter"
	"slices"

	"github.com/gorgecache/gorge/internal/errs"
	"github.com/gorgecache/gorge/internal/ttl"
	"github.com/gorgecache/gorge/internal/values"
	"github.com/gorgecache/gorge/internal/write"
)

// This file has Take, Update and Keys for a view without Redis. Its keys are whole.

// TakeFromL1 removes a live value and returns it, or returns ErrMiss.
func (v *View[T]) TakeFromL1(key string) (value T, err error) {
	for old := v.liveInL1(key); old != nil; old = v.liveInL1(key) {
		value, err := old.read()
		if err != nil || v.node.Memory.Take(&old.Entry) {
			return value, err
		}
	}
	return value, errs.ErrMiss
}

// UpdateInL1 replaces a live value by fn's, or returns ErrMiss. Unless stores is set, it only removes the old value.
func (v *View[T]) UpdateInL1(ctx context.Context, key string, fn func(T) (T, error), stores bool) (T, error) {
	var zero T
	for conflicts := 0; ; conflicts++ {
		old := v.liveInL1(key)
		if old == nil {
			return zero, v.missInL1()
		}
		value, err := old.readCopy()
		if err != nil {
			return zero, err
		}
		value, err = fn(value)
		if err != nil {
			return zero, err
		}
		won, err := v.commitInL1(old, value, stores)
		if won {
			return value, nil
		}
		if err == nil {
			err = write.PauseAfterConflict(ctx, conflicts)
		}
		if err != nil {
			return zero, err
		}
	}
}

// commitInL1 loses if the key has been written or loaded since it held seen. A Touch makes a new entry too, but with the same stamp.
func (v *View[T]) commitInL1(seen *cached[T], value T, stores bool) (won bool, err error) {
	for !won {
		old := v.liveInL1(seen.Key)
		//guard:update-in-memory drop operand 2 -> write.TestUpdateRunsAgainAfterAWriteOfTheSameValue/without_Redis
		if old == nil || old.Stamp != seen.Stamp {
			return false, nil
		}
		if !stores {
			won = v.node.Memory.Take(&old.Entry)
			continue
		}
		item, err := v.successorOf(old, value)
		if err != nil {
			return false, err
		}
		won = v.node.Memory.Swap(&old.Entry, &item.Entry, v.sizeOf(item))
	}
	return true, nil
}

// successorOf returns an entry for value that has the tags and the times of old.
func (v *View[T]) successorOf(old *cached[T], value T) (*cached[T], error) {
	item := v.copyOf(old)
	item.value = value
	item.size = 0
	item.mayBeSet = true
	if v.settings.CopyOnRead {
		encoded, err := v.coder.Encode(value)
		if err != nil {
			return nil, err
		}
		v.setEncoded(item, encoded)
	}
	return item, nil
}

// KeysInL1 yields the view's keys that have a live value, without its prefix.
func (v *View[T]) KeysInL1() iter.Seq2[string, error] {
	return func(yield func(string, error) bool) {
		keys := v.node.Memory.Keys(v.settings.KeyPrefix)
		slices.Sort(keys)
		for _, key := range keys {
			if short := v.shortKey(key); short != "" && v.liveInL1(key) != nil && !yield(short, nil) {
				return
			}
		}
		if v.node.isClosed() {
			yield("", errs.ErrClosed)
		}
	}
}

// liveInL1 returns key's live value of this view's type, or nil.
func (v *View[T]) liveInL1(key string) *cached[T] {
	now := v.node.Memory.Moment()
	item := v.findInL1("", key)
	if item == nil || item.absent || !v.isLive(item, now.Time) || !v.node.mayServe(&item.Entry, now, ttl.Forever) {
		return nil
	}
	return item
}

// missInL1 is the error for a key that has no live value, which is so of every key after Close.
func (v *View[T]) missInL1() error {
	if v.node.isClosed() {
		return errs.ErrClosed
	}
	return errs.ErrMiss
}

// readCopy is read for a caller that may change the value.
func (item *cached[T]) readCopy() (T, error) {
	if item.original != nil {
		return item.read()
	}
	return values.Clone(item.value), nil
}
