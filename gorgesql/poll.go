package gorgesql

import (
	"context"
	"errors"
	"time"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/internal/tasks"
)

// pollUntilClosed calls poll at intervals, and logs the start and the end of each run of failures.
func (o *Outbox) pollUntilClosed(poll func(context.Context) error) {
	var backoff tasks.Backoff
	failing := false
	for {
		err := poll(o.lifetime)
		wait := o.pollInterval()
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
			wait = max(wait, backoff.Next())
		case failing:
			o.log.Info("gorge: the outbox's relay works again")
			backoff = tasks.Backoff{}
		}
		failing = err != nil
		if !tasks.Sleep(o.lifetime, wait, nil) {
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
