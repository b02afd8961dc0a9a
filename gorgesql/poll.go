package gorgesql

import (
	"context"
	"errors"
	"time"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/internal/tasks"
)

const (
	// pollPause is the least time between two polls, however often Wake is called.
	pollPause = 2 * time.Millisecond
	// maxSpread bounds how much earlier than a whole interval a replica's second poll may come.
	maxSpread = time.Minute
)

// Wake makes the relay poll now, for a program that hears of new rows, as by PostgreSQL's LISTEN. It does not
// block, and calls that come during a poll cause one more. Like any poll, that one leaves alone the rows that
// another replica has claimed. A relay that is failing keeps its pause. After Close, Wake does nothing.
func (o *Outbox) Wake() { o.woken.Set() }

// pollUntilClosed calls poll at once and then at intervals, and logs the start and the end of each run of failures.
//
// Each replica keeps to a timetable of its own, which begins at a random point of the interval. So
// replicas do not poll together, though they start, are woken or come to the end of a backlog together.
func (o *Outbox) pollUntilClosed(poll func(context.Context) error) {
	interval := o.pollInterval()
	origin := time.Now().Add(-time.Duration(o.settings.pollPhase * float64(min(interval, maxSpread))))
	var backoff tasks.Backoff
	failing := false
	for {
		err := poll(o.lifetime)
		next := time.Now().Add(interval - time.Since(origin)%interval)
		pause := min(pollPause, interval)
		switch {
		case o.closed():
			return
		case errors.Is(err, gorge.ErrClosed):
			o.log.Warn("gorge: the outbox's relay has stopped, since its node is closed")
			return
		case err != nil:
			if !failing {
				o.log.Warn("gorge: the outbox's relay is failing, and will keep trying", "cause", err)
			}
			pause = backoff.Next()
		case failing:
			o.log.Info("gorge: the outbox's relay works again")
			backoff = tasks.Backoff{}
		}
		failing = err != nil
		if !tasks.Sleep(o.lifetime, pause, nil) || !tasks.Sleep(o.lifetime, time.Until(next), o.woken) {
			return
		}
	}
}

// pollInterval is at most the replica lag, since polls are what find the repeats that are due.
func (o *Outbox) pollInterval() time.Duration {
	const shortest = 100 * time.Millisecond
	if o.settings.replicaLag == 0 {
		return o.settings.pollInterval
	}
	return min(o.settings.pollInterval, max(o.settings.replicaLag, shortest))
}

// pollRelay also flushes while the node distrusts Redis, since only a flush ends that.
func (o *Outbox) pollRelay(ctx context.Context) error {
	if err := o.relay.poll(ctx); err != nil {
		return err
	}
	if o.distrust.active() {
		return o.Flush(ctx)
	}
	return nil
}
