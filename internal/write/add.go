package write

import (
	"context"
	"errors"

	"github.com/gorgecache/gorge/internal/errs"
	"github.com/gorgecache/gorge/internal/format"
	"github.com/gorgecache/gorge/internal/l2"
	"github.com/gorgecache/gorge/internal/stats"
	"github.com/gorgecache/gorge/internal/transport"
	"github.com/gorgecache/gorge/invalidation"
)

var (
	errContended = errors.New("the key kept changing, though it never held a live value")
	errQueued    = errors.New("an earlier write that covers the key is still waiting for replay")
)

// Add stores item unless Redis holds a live value for its key.
func (w *Writer) Add(ctx context.Context, observer stats.Observer, item l2.Item, tags []string) (bool, error) {
	ctx, leave, open := w.enter(ctx)
	if !open {
		return false, errs.ErrClosed
	}
	defer leave()
	ctx, finish := observer.Begin(ctx, item.Key, 1)
	added, err := w.add(ctx, item, tags)
	err = w.unavailable(err)
	finish(stats.Served{}, err)
	return added, err
}

func (w *Writer) add(ctx context.Context, item l2.Item, tags []string) (bool, error) {
	const maxAttempts = 16
	began := w.cfg.Memory.Now()
	for attempts := 0; attempts < maxAttempts; {
		trust := w.Trust()
		claim := &l2.Lookup{Key: item.Key}
		tokens, tagsErr := w.store.Claim(ctx, []*l2.Lookup{claim}, tags, l2.Lease{})
		if claim.Err != nil {
			return false, claim.Err
		}
		// A queued write may cover the value that blocks this Add, or else the one that it would store.
		tagsAtStake := tags
		if claim.HasLiveValue() {
			tagsAtStake = claim.Value.Tags.Names
		}
		if !trust.Believes(item.Key, tagsAtStake) {
			if !w.pauseForReplay(ctx, began) {
				return false, errQueued
			}
			continue
		}
		if claim.HasLiveValue() {
			return false, nil
		}
		if tagsErr != nil {
			return false, tagsErr
		}
		item.Tags = tokens
		added, err := w.commitAdd(ctx, claim, &item)
		if added || err != nil {
			return added, err
		}
		attempts++
	}
	return false, errContended
}

// commitAdd differs from write in two ways. It changes nothing unless it wins. And if it
// is not confirmed, what is queued deletes no value, since the key may be someone else's.
func (w *Writer) commitAdd(ctx context.Context, claim *l2.Lookup, item *l2.Item) (bool, error) {
	ctx, leave, open := w.enterWithGrace(ctx, w.grace())
	if !open {
		return false, errs.ErrClosed
	}
	defer leave()
	added, err := w.sendAdd(ctx, claim, item)
	switch {
	case added:
		w.cfg.Counters.InvalidationsSent.Add(1)
	case err != nil:
		//guard:add-queues-no-delete replace with format.Name{Kind: invalidation.KindKeys, Text: item.Key} -> write.TestFailedAddLeavesARivalsValueAlone
		undecided := format.Name{Kind: format.UndecidedAdd, Text: claim.Header.Revision() + item.Key}
		w.enqueue(report{results: newResults([]format.Name{undecided}), err: err})
	default:
		return false, nil
	}
	w.applyAndNotify(invalidation.Keys(item.Key))
	return added, err
}

// sendAdd puts no mark behind the Add. It is never repaired, since a deletion would let a second one win.
func (w *Writer) sendAdd(ctx context.Context, claim *l2.Lookup, item *l2.Item) (added bool, err error) {
	message := w.channel.Notice(invalidation.KindKeys, item.Key)
	var inScript []byte
	if w.channel.ForScripts() != "" {
		inScript = message
	}
	add := w.store.AddOp(item, claim, inScript)
	ops := append([]*transport.Op{add}, w.store.ExtendTagOps(item.Tags.Names, item.Life())...)
	w.redis.Do(ctx, transport.Durable, ops...)
	err = transport.FirstError(ops)
	if err != nil || add.Int() == 0 {
		return false, err
	}
	if inScript == nil {
		err = w.channel.Publish(ctx, transport.Durable, message)
	}
	return err == nil, err
}
