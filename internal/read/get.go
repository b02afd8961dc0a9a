package read

import (
	"context"
	"errors"
	"fmt"

	"github.com/gorgecache/gorge/internal/errs"
	"github.com/gorgecache/gorge/internal/l2"
	"github.com/gorgecache/gorge/internal/loading"
)

// Get returns key's value from L1 or Redis, and never loads.
func (v *View[T]) Get(ctx context.Context, key string) (T, error) {
	var zero T
	scope := loading.ScopeOf(ctx)
	if scope.Bypass {
		return zero, errs.ErrMiss
	}
	reader, err := v.newCaller(ctx, scope.Running())
	if err != nil {
		return zero, err
	}
	if r := v.hit(&reader, key); r != nil {
		return r.read()
	}

	key = v.wholeKey(key)
	ctx, observed := v.node.observe(ctx, OpGet, key, 1)
	got := v.getFromRedis(ctx, &reader, []string{key})[0]
	observed(Outcome{Err: got.err, Source: got.source})
	if got.err != nil {
		return zero, got.err
	}
	return got.record.read()
}

// GetMany is Get for many keys. It leaves out those that are not cached, or absent.
// If Redis does not answer for some, it returns the others beside the error.
func (v *View[T]) GetMany(ctx context.Context, keys []string) (map[string]T, error) {
	values := make(map[string]T, len(keys))
	scope := loading.ScopeOf(ctx)
	if scope.Bypass {
		return values, nil
	}
	reader, err := v.newCaller(ctx, scope.Running())
	if err != nil {
		return nil, err
	}
	var missed, wholeKeys []string
	for _, key := range distinct(keys) {
		r := v.hit(&reader, key)
		if r == nil {
			missed = append(missed, key)
			wholeKeys = append(wholeKeys, v.wholeKey(key))
		} else if err := r.addTo(values, key); err != nil {
			return nil, err
		}
	}
	if len(missed) == 0 {
		return values, nil
	}

	ctx, observed := v.node.observe(ctx, OpGetMany, "", len(missed))
	var failure error
	for i, got := range v.getFromRedis(ctx, &reader, wholeKeys) {
		if got.record != nil {
			got.err = got.record.addTo(values, missed[i])
		}
		isPlainMiss := errors.Is(got.err, errs.ErrMiss) && !errors.Is(got.err, errs.ErrUnavailable)
		if failure == nil && !isPlainMiss {
			failure = got.err
		}
	}
	observed(Outcome{Err: failure})
	return values, failure
}

// getFromRedis returns a record or an error for each key, and keeps the records in L1.
func (v *View[T]) getFromRedis(ctx context.Context, c *caller, keys []string) []result[T] {
	results := make([]result[T], len(keys))
	readings := make([]l2.Reading, len(keys))
	trust := v.node.Trust()
	var asked []*l2.Reading
	for i, key := range keys {
		readings[i].Key = key
		if v.node.Store != nil && !v.node.ReadDisabled && trust.Holds(key, nil) {
			asked = append(asked, &readings[i])
		}
	}
	if len(asked) > 0 {
		v.node.Store.Read(ctx, asked)
	}

	for i := range readings {
		got := &results[i]
		if readings[i].Remaining > 0 {
			*got = v.fromRedis(&readings[i], trust.Stamp)
		}
		//guard:distrust-got-tags drop operand 2 -> write.TestL2IsNotTrustedForARefusedWrite/InvalidateTags
		if r := got.record; r != nil && trust.Holds(r.Key, r.Tags) {
			v.keep(r)
			c.took(&r.Entry, got.tokens, originRedis)
		} else {
			*got = result[T]{err: v.node.missError(ctx, readings[i].Err)}
		}
		v.countResult(c, got)
	}
	return results
}

// missError returns the error for a key that Redis did not give. The cause is nil if it answered.
func (n *Node) missError(ctx context.Context, cause error) error {
	switch {
	case cause == nil:
		return errs.ErrMiss
	case ctx.Err() != nil:
		return ctx.Err()
	}
	return fmt.Errorf("%w: %w", errs.ErrMiss, errs.Unavailable(cause, n.closed()))
}
