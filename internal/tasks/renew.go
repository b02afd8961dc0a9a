package tasks

import (
	"context"
	"time"
)

// Renew keeps something from expiring. It calls renew after first, and then every interval from the start
// of the last call, or sooner if that failed. It goes on until ctx ends or stop is called, which waits for renew.
// Work that is over before first costs no goroutine.
func Renew(ctx context.Context, first, interval time.Duration, renew func(context.Context) error) (stop func()) {
	ctx, cancel := context.WithCancel(ctx)
	done := make(chan struct{})
	timer := time.AfterFunc(first, func() {
		defer close(done)
		var backoff Backoff
		for ctx.Err() == nil {
			next := time.Now().Add(interval)
			if renew(ctx) == nil {
				backoff = Backoff{}
			} else {
				next = time.Now().Add(min(backoff.Next(), interval))
			}
			Sleep(ctx, time.Until(next), nil)
		}
	})
	return func() {
		cancel()
		if !timer.Stop() {
			<-done
		}
	}
}
