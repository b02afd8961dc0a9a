package read

import (
	"context"
	"iter"
	"slices"

	"github.com/gorgecache/gorge/internal/errs"
	"github.com/gorgecache/gorge/internal/format"
	"github.com/gorgecache/gorge/internal/l2"
)

// This file tells which of the entries in Redis are live values of a view, for Take, Update and Keys.

// Decode returns a copy of the live value that was found, or ErrMiss if it is not of the view's type.
func (v *View[T]) Decode(found *l2.Lookup) (value T, err error) {
	var zero T
	if !v.hasOurShape(found) {
		return zero, errs.ErrMiss
	}
	if _, err := v.coder.Unpack(found.Value, &value); err != nil {
		return zero, errs.ErrMiss
	}
	return value, nil
}

// LiveInRedis yields those of the whole keys that have a live value of the view's type, without its prefix.
// It asks Redis about one batch at a time. An error ends the sequence.
func (v *View[T]) LiveInRedis(ctx context.Context, keys []string) iter.Seq2[string, error] {
	const batchSize = 256
	return func(yield func(string, error) bool) {
		for batch := range slices.Chunk(keys, batchSize) {
			trust := v.node.Trust()
			for _, found := range v.node.Store.PeekMany(ctx, batch) {
				if found.Err != nil {
					yield("", errs.Unavailable(found.Err, v.node.isClosed()))
					return
				}
				key := v.shortKey(found.Key)
				isOwn := key != "" && !format.IsSecondKey(key) && found.HasLiveValue() && v.isListed(found)
				//guard:keys-respect-queue drop operand 2 -> write.TestKeysLeavesOutWhatAQueuedWriteCovers
				if isOwn && trust.Believes(found.Key, found.Value.Tags.Names) && !yield(key, nil) {
					return
				}
			}
		}
	}
}

// isListed is hasOurShape for Keys. A view without a prefix sees the entries of all other views, which is no cause for a warning.
func (v *View[T]) isListed(found *l2.Lookup) bool {
	if v.settings.KeyPrefix == "" {
		return found.Value.Schema == v.coder.Schema()
	}
	return v.hasOurShape(found)
}
