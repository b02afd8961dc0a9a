package write

import (
	"context"
	"errors"
	"time"

	"github.com/gorgecache/gorge/internal/errs"
	"github.com/gorgecache/gorge/internal/format"
	"github.com/gorgecache/gorge/internal/l2"
	"github.com/gorgecache/gorge/internal/tasks"
	"github.com/gorgecache/gorge/invalidation"
)

var (
	errContended = errors.New("the key kept changing, though it never held a live value")
	errQueued    = errors.New("an earlier write that covers the key is still waiting for replay")
)

// Add stores item unless Redis holds a live value for its key.
func (w *Writer) Add(ctx context.Context, observe Observe, item l2.Item, tags []string) (bool, error) {
	ctx, leave, open := w.enter(ctx)
	if !open {
		return false, errs.ErrClosed
	}
	defer leave()
	ctx, finish := observe.begin(ctx)
	added, err := w.add(ctx, item, tags)
	err = w.unavailable(err)
	finish(err)
	return added, err
}

func (w *Writer) add(ctx context.Context, item l2.Item, tags []string) (bool, error) {
	const maxAttempts, replayPoll = 16, 5 * time.Millisecond
	giveUp := w.cfg.Memory.Now() + w.cfg.Timeout
	for attempts := 0; attempts < maxAttempts; {
		trust := w.Trust()
		claim := &l2.Reading{Key: item.Key}
		tokens, tagsErr := w.cfg.Store.Claim(ctx, []*l2.Reading{claim}, tags, "")
		if claim.Err != nil {
			return false, claim.Err
		}
		live := claim.Value != nil && !claim.Value.Absent && claim.Remaining > 0
		decisive := tags
		if live {
			decisive = claim.Value.Tags.Names
		}
		// The replay would remove the value that blocks this Add, or else the one that it stores.
		if !trust.Holds(item.Key, decisive) {
			w.replayDue.Set()
			if w.cfg.Memory.Now() > giveUp || !tasks.Sleep(ctx, replayPoll, nil) {
				return false, errQueued
			}
			continue
		}
		if live {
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
func (w *Writer) commitAdd(ctx context.Context, claim *l2.Reading, item *l2.Item) (bool, error) {
	added, err := w.cfg.Store.Add(ctx, claim, item)
	switch {
	case added:
		w.cfg.Counters.InvalidationsSent.Add(1)
	case err != nil:
		//guard:add-queues-no-delete replace with format.Name{Kind: invalidation.KindKeys, Text: item.Key} -> write.TestFailedAddLeavesARivalsValueAlone
		undecided := l2.UndecidedAdd(claim)
		w.enqueue(report{outcomes: outcomesFor([]format.Name{undecided}), err: err})
	default:
		return false, nil
	}
	w.Apply(invalidation.Keys(item.Key))
	return added, err
}
