package write

import (
	"cmp"
	"context"
	"slices"

	"github.com/gorgecache/gorge/internal/l2"
	"github.com/gorgecache/gorge/internal/tasks"
	"github.com/gorgecache/gorge/internal/ttl"
)

// Queued counts the names that wait for replay.
func (w *Writer) Queued() int { return w.queue.len() }

// ReplayNow says that Redis is worth another try, and may not be the server that it was.
func (w *Writer) ReplayNow() {
	w.replayDue.Set()
	w.checkDue.Set()
}

// enqueue keeps a write that Redis did not confirm, as an invalidation and never as a value.
func (w *Writer) enqueue(report l2.Report) {
	wasEmpty, overflowed := w.queue.add(report.Outcomes)
	if wasEmpty {
		w.beginReplay(report.Err)
	}
	if overflowed {
		w.cfg.Logger.Warn("gorge: too many writes are waiting; the namespace will be cleared instead")
	}
}

func (w *Writer) beginReplay(cause error) {
	w.cfg.Logger.Warn("gorge: writes are waiting for Redis", "cause", cause)
	w.replayDue.Set()
}

// settle takes a confirmed write, which has been applied here, off the queue.
func (w *Writer) settle(names []l2.Name, began moment, wholeGroups bool) {
	w.cfg.Counters.InvalidationsSent.Add(uint64(len(names)))
	if w.queue.settle(names, began, wholeGroups) {
		w.cfg.Logger.Info("gorge: all waiting writes have reached Redis")
	}
}

func (w *Writer) replayUntilClosed() {
	for tasks.Sleep(w.cfg.Life, ttl.Longest, w.replayDue) {
		var backoff tasks.Backoff
		for w.queue.len() > 0 {
			err := w.replay(w.cfg.Life)
			if err != nil && !tasks.Sleep(w.cfg.Life, backoff.Next(), w.replayDue) {
				return
			}
		}
	}
}

// replay is one round of sending what is queued. A write is sent whole only when it stands a chance of
// being confirmed. Until then each of its names takes effect once, so that the peers stop serving it.
func (w *Writer) replay(ctx context.Context) error {
	channelErr := w.cfg.Store.Probe(ctx)
	if !l2.Answered(channelErr) && !w.cfg.Store.Clustered() {
		return channelErr
	}
	stuckErr := w.removeUnconfirmed(ctx, func(p progress) bool { return p.stuck })
	err := channelErr
	if channelErr == nil {
		err = w.confirmQueued(ctx)
	}
	if err != nil {
		isDue := func(p progress) bool {
			//guard:resend-once drop operand 1 -> TestDeletionWithoutItsMessageIsSentOnce/single
			return !p.removed && !p.stuck
		}
		//guard:resend-unconfirmed skip -> TestMissedWriteReachesAMasterWithoutReplicas/single/Delete
		_ = w.removeUnconfirmed(ctx, isDue) // err has the cause
	}
	err = cmp.Or(err, stuckErr)
	if err != nil && l2.Answered(channelErr) {
		w.announceQueued(ctx)
	}
	return err
}

// confirmQueued replays the groups whose masters are well. Those that need no scan
// go first, and together. The others go one by one, and a Clear before all of them.
func (w *Writer) confirmQueued(ctx context.Context) error {
	groups, began := w.queue.groups()
	obstacles := w.cfg.Store.Obstacles(ctx, groups)
	var quick, slow [][]l2.Name
	for i, names := range groups {
		switch {
		//guard:replay-waits-for-masters false -> TestQueuedTagsTakeEffectOnceWhileAShardIsDead
		case obstacles[i] != nil:
		case slices.Contains(names, l2.Everything):
			slow = slices.Insert(slow, 0, names)
		case slices.ContainsFunc(names, l2.Name.Scans):
			slow = append(slow, names)
		default:
			quick = append(quick, names)
		}
	}
	err := w.confirm(ctx, quick, began)
	for _, names := range slow {
		if w.queue.len() == 0 {
			break
		}
		scanErr := w.confirm(ctx, [][]l2.Name{names}, began)
		err = cmp.Or(err, scanErr)
		if !l2.Answered(scanErr) {
			break
		}
	}
	return cmp.Or(err, cmp.Or(obstacles...))
}

// confirm replays groups in one attempt, and settles each one that is confirmed whole.
func (w *Writer) confirm(ctx context.Context, groups [][]l2.Name, began moment) error {
	if len(groups) == 0 {
		return nil
	}
	report := w.resend(ctx, l2.Replay, slices.Concat(groups...))
	outcomeOf := make(map[l2.Name]l2.Outcome, len(report.Outcomes))
	for _, o := range report.Outcomes {
		outcomeOf[o.Name] = o
		w.queue.advance(o.Name, began, func(p *progress) {
			if o.Removed {
				*p = progress{removed: true, announced: o.Announced}
			} else {
				*p = progress{stuck: true, announced: p.announced}
			}
		})
	}
	var confirmed []l2.Name
	for _, names := range groups {
		outcomes := make([]l2.Outcome, len(names))
		for i, name := range names {
			outcomes[i] = outcomeOf[name]
		}
		if allConfirmed(outcomes) {
			w.remember(outcomes, report.Scanned)
			confirmed = append(confirmed, names...)
		}
	}
	w.settle(confirmed, began, true)
	w.heed(report)
	return report.Err
}

// removeUnconfirmed removes the wanted names from their masters, and leaves them queued.
func (w *Writer) removeUnconfirmed(ctx context.Context, wanted func(progress) bool) error {
	names, began := w.queue.pick(wanted)
	report := w.resend(ctx, l2.Unconfirmed, names)
	for _, o := range report.Outcomes {
		if o.Removed {
			w.queue.advance(o.Name, began, func(p *progress) { *p = progress{removed: true, announced: o.Announced} })
		}
	}
	return report.Err
}

// resend sends names again, and applies here those that Redis has removed.
func (w *Writer) resend(ctx context.Context, mode l2.Mode, names []l2.Name) l2.Report {
	report := w.cfg.Store.Invalidate(ctx, mode, names)
	var removed []l2.Name
	for _, o := range report.Outcomes {
		if o.Removed {
			removed = append(removed, o.Name)
		}
	}
	//guard:apply-on-replay skip -> TestReplayOvertakesARead/single
	w.Apply(l2.Changes(removed)...)
	return report
}

// announceQueued tells the peers of the names that they have not heard of.
func (w *Writer) announceQueued(ctx context.Context) {
	names, began := w.queue.pick(func(p progress) bool { return !p.announced })
	if len(names) == 0 || w.cfg.Store.Announce(ctx, names) != nil {
		return
	}
	for _, name := range names {
		w.queue.advance(name, began, func(p *progress) { p.announced = true })
	}
}
