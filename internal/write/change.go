package write

import (
	"context"
	"fmt"
	"time"

	"github.com/gorgecache/gorge/internal/errs"
	"github.com/gorgecache/gorge/internal/format"
	"github.com/gorgecache/gorge/internal/l2"
	"github.com/gorgecache/gorge/internal/random"
	"github.com/gorgecache/gorge/internal/stats"
	"github.com/gorgecache/gorge/internal/tasks"
	"github.com/gorgecache/gorge/internal/transport"
	"github.com/gorgecache/gorge/invalidation"
)

// This file has Take and Update. Each reads a live value, and then changes the key only if it still holds that value.

// A Decision is given a key's live entry. It returns the value to put in its place, or nil to remove it.
// An error leaves the entry as it is. It is called again if another write comes first.
type Decision func(found *l2.Lookup) (*format.Value, error)

// A change is one call of Take or Update.
type change struct {
	*Writer
	key    string
	decide Decision
	// isUpdate is set if decide runs the program's code, which may take any time and make any write.
	isUpdate bool
}

// Take removes key's live value, unless accept returns an error for it. It returns ErrMiss if there is none.
func (w *Writer) Take(ctx context.Context, observer stats.Observer, key string, accept func(found *l2.Lookup) error) error {
	remove := func(found *l2.Lookup) (*format.Value, error) { return nil, accept(found) }
	return change{Writer: w, key: key, decide: remove}.run(ctx, observer)
}

// Update does with key's live value as decide says. It returns ErrMiss if there is none.
func (w *Writer) Update(ctx context.Context, observer stats.Observer, key string, decide Decision) error {
	return change{Writer: w, key: key, decide: decide, isUpdate: true}.run(ctx, observer)
}

func (c change) run(ctx context.Context, observer stats.Observer) (err error) {
	ctx, finish := observer.Begin(ctx, c.key, 1)
	defer func() { finish(stats.Served{}, err) }()
	for conflicts := 0; ; conflicts++ {
		found, err := c.findLive(ctx)
		if err != nil {
			return err
		}
		next, err := c.decide(found)
		if err != nil {
			return err
		}
		won, err := c.commit(ctx, found, next)
		if won || err != nil {
			return err
		}
		err = PauseAfterConflict(ctx, conflicts)
		if err != nil {
			return err
		}
	}
}

// PauseAfterConflict is called when another write has come first, as so many have before. It spreads
// out the callers that want one key, so that the work which they waste stays small. It fails once ctx has ended.
func PauseAfterConflict(ctx context.Context, earlier int) error {
	const maxDoublings = 6
	if earlier > 0 {
		tasks.Sleep(ctx, random.Below(time.Millisecond<<min(earlier, maxDoublings)), nil)
	}
	if err := ctx.Err(); err != nil {
		return fmt.Errorf("gorge: another write of the key came first, and the context has ended: %w", err)
	}
	return nil
}

// findLive returns the key's entry if it has a live value, and ErrMiss if not.
func (c change) findLive(ctx context.Context) (*l2.Lookup, error) {
	// A Set that takes longer than this has likely been given up.
	const setPatience, setPoll = 100 * time.Millisecond, 2 * time.Millisecond
	ctx, leave, open := c.enter(ctx)
	if !open {
		return nil, errs.ErrClosed
	}
	defer leave()
	began := c.cfg.Memory.Now()
	for {
		trust := c.Trust()
		found := &l2.Lookup{Key: c.key}
		c.store.Read(ctx, []*l2.Lookup{found})
		switch {
		case found.Err != nil:
			return nil, c.unavailable(found.Err)
		case !found.HasLiveValue():
			return nil, errs.ErrMiss
		//guard:change-respects-queue false -> TestChangeDoesNotUseWhatAQueuedWriteCovers/Take/Delete
		case !trust.Believes(c.key, found.Value.Tags.Names):
			if !c.pauseForReplay(ctx, began) {
				return nil, c.unavailable(errQueued)
			}
		// Else a busy key's Updates would overtake that Set until it gave up.
		//guard:update-waits-for-set false -> TestUpdateLetsASetThatBeganInsideItGoFirst
		case c.isUpdate && found.Header.HasSetUnderWay() && c.cfg.Memory.Now()-began < setPatience:
			tasks.Sleep(ctx, setPoll, nil) // if ctx ends, the next read says so
		default:
			return found, nil
		}
	}
}

// commit differs from write in three ways. It changes nothing unless it wins. If it is not confirmed, what is queued
// removes only the value that was found. And it takes nothing off the queue, since its value is made from the old one.
func (c change) commit(ctx context.Context, found *l2.Lookup, next *format.Value) (won bool, err error) {
	//guard:change-has-grace zero arg 2 -> TestWriteOutlastsAContextThatEndsHalfway/Update
	ctx, leave, open := c.enterWithGrace(ctx, c.grace())
	if !open {
		return false, errs.ErrClosed
	}
	defer leave()

	var result report
	isCurrent, err := c.isCurrent(ctx, found)
	if isCurrent {
		result, won = c.send(ctx, found, next)
		err = result.err
	}
	if !won && err == nil {
		return false, nil
	}
	if err != nil {
		//guard:change-queues-no-delete replace with format.Name{Kind: invalidation.KindKeys, Text: c.key} -> TestUpdateWhoseReplyIsLostIsAppliedOnce
		undecided := format.Name{Kind: format.UndecidedChange, Text: found.Header.Token() + c.key}
		c.enqueue(report{results: newResults([]format.Name{undecided}), err: err})
	}
	c.applyAndNotify(invalidation.Keys(c.key))
	if err != nil {
		return false, c.unavailable(err)
	}
	//guard:change-remembered skip -> TestLostChangeIsRepaired/Update
	c.remember(result)
	return true, nil
}

// isCurrent looks for the writes since found that the script cannot see: those of its tags, and those that are queued.
func (c change) isCurrent(ctx context.Context, found *l2.Lookup) (bool, error) {
	if !c.isUpdate {
		return true, nil
	}
	//guard:update-rechecks-queue false -> TestUpdateOfAValueThatEndsMeanwhileMisses/queued
	if c.distrustsEntry(c.key, found.Value.Tags.Names) {
		return false, nil
	}
	//guard:update-rechecks-tags zero arg 2 -> TestUpdateOfAValueThatEndsMeanwhileMisses/InvalidateTags
	return c.store.TagsHold(ctx, found.Value.Tags)
}

// send does without try, whose second attempt would take the first one's change for a rival's.
func (c change) send(ctx context.Context, found *l2.Lookup, next *format.Value) (_ report, won bool) {
	results := newResults(format.Names(invalidation.Keys(c.key)))
	attempt := c.newRedisWrite(firstTry, results, true)
	attempt.run(ctx, func(rw *redisWrite) {
		var op *transport.Op
		if next == nil {
			op = rw.store.TakeOp(found, rw.messageForScript())
		} else {
			op = rw.store.UpdateOp(found, *next, rw.messageForScript())
		}
		rw.sendSteps(ctx, []step{{op, rw.results}})
		//guard:change-must-win replace with op.Err == nil -> TestOneOfTwoTakersWins
		won = op.Int() == 1
		if !won && transport.Ran(op.Err) {
			rw.report = report{} // it has lost, so there is nothing to publish or to confirm
		}
	})
	return attempt.report, won
}
