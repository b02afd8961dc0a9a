package write

import (
	"cmp"
	"context"
	"errors"
	"sync"
	"time"

	"github.com/gorgecache/gorge/internal/activity"
	"github.com/gorgecache/gorge/internal/format"
	"github.com/gorgecache/gorge/internal/ledger"
	"github.com/gorgecache/gorge/internal/tasks"
	"github.com/gorgecache/gorge/internal/transport"
	"github.com/gorgecache/gorge/internal/ttl"
)

var errStillQueued = errors.New("their last replay was not confirmed")

// Queued counts the names that wait for replay.
func (w *Writer) Queued() int { return w.ledger.Queue.Len() }

// ReplayNow says that Redis is worth another try, and may not be the server that it was.
func (w *Writer) ReplayNow() {
	w.replayDue.Set()
	w.checkDue.Set()
}

// pauseForReplay is for a call that cannot go on while a write is queued. It reports
// false once the call should give up: a timeout after it began, or when ctx has ended.
func (w *Writer) pauseForReplay(ctx context.Context, began time.Duration) bool {
	const poll = 5 * time.Millisecond
	w.replayDue.Set()
	return w.cfg.Memory.Now()-began <= w.cfg.Timeout && tasks.Sleep(ctx, poll, nil)
}

// enqueue keeps a write that Redis did not confirm, as an invalidation and never as a value.
func (w *Writer) enqueue(r report) {
	wasEmpty, overflowed := w.ledger.Queue.Add(r.results)
	if wasEmpty {
		w.beginReplay(r.err)
	}
	if overflowed {
		w.cfg.Logger.Warn("gorge: too many writes are waiting; the namespace will be cleared instead")
	}
}

func (w *Writer) beginReplay(cause error) {
	w.cfg.Logger.Warn("gorge: writes are waiting for Redis", "cause", cause)
	w.replayDue.Set()
}

func (w *Writer) replayUntilClosed() {
	for tasks.Sleep(w.cfg.Life, ttl.Longest, w.replayDue) {
		var backoff tasks.Backoff
		for w.Queued() > 0 {
			err := w.replay(w.cfg.Life)
			if err != nil && !tasks.Sleep(w.cfg.Life, backoff.Next(), w.replayDue) {
				return
			}
		}
	}
}

// replay is one round of sending what is queued. That is sent as one write, but only when it stands a chance
// of being confirmed. Until then each of its names takes effect once, so that the peers stop serving it.
func (w *Writer) replay(ctx context.Context) error {
	channelErr := w.channel.Probe(ctx)
	if !transport.IsReachable(channelErr) && !w.redis.IsSharded() {
		return channelErr
	}
	//guard:keys-before-scans false -> TestKeysDoNotWaitForScans
	if w.ledger.Queue.HasScans() {
		defer w.keepRemovingKeys(ctx)()
	}
	stuckErr := w.removeOnce(ctx, func(_ format.Name, p ledger.Progress) bool { return p.IsStuck })
	err := channelErr
	if channelErr == nil {
		err = w.confirmQueued(ctx)
	}
	if err != nil {
		isDue := func(_ format.Name, p ledger.Progress) bool {
			//guard:resend-once drop operand 1 -> write.TestDeletionWithoutItsMessageIsSentOnce
			return !p.Applied && !p.IsStuck
		}
		//guard:resend-unconfirmed skip -> TestMissedWriteReachesAMasterWithoutReplicas/single/Delete
		_ = w.removeOnce(ctx, isDue) // err has the cause
	}
	if err != nil && transport.IsReachable(channelErr) {
		w.publishQueued(ctx)
	}
	return cmp.Or(stuckErr, err)
}

// keepRemovingKeys lets the keys and tags in the queue, and those that join it until stop is called, take effect before a scan ends.
func (w *Writer) keepRemovingKeys(ctx context.Context) (stop func()) {
	const interval = 100 * time.Millisecond
	isDue := func(name format.Name, p ledger.Progress) bool { return !name.NeedsScan() && !p.Applied }
	_ = w.removeOnce(ctx, isDue) // they stay queued either way
	polling, cancel := context.WithCancel(ctx)
	var done sync.WaitGroup
	done.Go(func() {
		for seen := w.ledger.Queue.LastSequence(); tasks.Sleep(polling, interval, nil); {
			if now := w.ledger.Queue.LastSequence(); now != seen && w.removeOnce(ctx, isDue) == nil {
				seen = now
			}
		}
	})
	return func() {
		cancel()
		done.Wait()
	}
}

// confirmQueued replays the names that are ready. It returns an error if it leaves any out.
func (w *Writer) confirmQueued(ctx context.Context) error {
	all, _ := w.ledger.Queue.Select(func(format.Name, ledger.Progress) bool { return true })
	probes := w.probeMasters(ctx, namesOf(all))
	ready, began := w.ledger.Queue.Ready(probes.blocks)
	result := w.resend(ctx, replaying, ready, began)
	if len(ready) > 0 && result.isConfirmed() {
		w.confirm(result, began, ledger.ByReplay)
		w.CheckNow() // which tells the other nodes of any repairs that are done
	}
	if len(ready) < len(all) {
		return cmp.Or(result.err, probes.err, errStillQueued)
	}
	return result.err
}

// removeOnce removes the wanted names from their masters, and leaves them queued.
func (w *Writer) removeOnce(ctx context.Context, wanted func(format.Name, ledger.Progress) bool) error {
	selected, began := w.ledger.Queue.Select(wanted)
	return w.resend(ctx, bestEffort, selected, began).err
}

// resend sends queued names again, notes how far each got, and applies here those that Redis has removed.
func (w *Writer) resend(ctx context.Context, mode transport.Mode, results []ledger.NameResult, began ledger.Sequence) report {
	result := w.remove(ctx, mode, results)
	for _, r := range result.results {
		w.ledger.Queue.UpdateProgress(r.Name, began, func(p *ledger.Progress) {
			if r.Applied {
				*p = ledger.Progress{Applied: true, Published: r.Published}
				return
			}
			if mode == replaying {
				p.IsStuck = true
			}
			if transport.IsRedisError(r.Err) {
				p.Refusals++
			}
		})
	}
	removed := filter(result.results, func(r ledger.NameResult) bool { return r.Applied })
	//guard:apply-on-replay skip -> write.TestReplayOvertakesARead
	w.applyFrom(activity.Origin{Cause: activity.Replay}, format.Changes(namesOf(removed))...)
	return result
}

// publishQueued tells the peers of the names that they have not heard of, so that they stop serving them from L1.
func (w *Writer) publishQueued(ctx context.Context) {
	selected, began := w.ledger.Queue.Select(func(_ format.Name, p ledger.Progress) bool { return !p.Published })
	if w.channel.Publish(ctx, bestEffort, w.channel.Messages(format.Notice, namesOf(selected))...) != nil {
		return
	}
	for _, r := range selected {
		w.ledger.Queue.UpdateProgress(r.Name, began, func(p *ledger.Progress) { p.Published = true })
	}
}
