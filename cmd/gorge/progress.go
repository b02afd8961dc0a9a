package main

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/gorgecache/gorge/internal/tasks"
)

// showProgress reports on a scan every second until stop is called. On a terminal it keeps to one line.
func (c *console) showProgress(removed *atomic.Int64) (stop func()) {
	const eraseLine = "\r\x1b[K"
	before, after := "", "\n"
	if c.interactive() {
		before, after = eraseLine, ""
	}
	ctx, cancel := context.WithCancel(context.Background())
	var reporter sync.WaitGroup
	reporter.Go(func() {
		for began := time.Now(); tasks.Sleep(ctx, time.Second, nil); {
			fmt.Fprintf(c.stderr, "%sgorge: scanning for %s, %s removed%s",
				before, time.Since(began).Round(time.Second), count(int(removed.Load()), "Redis key"), after)
		}
		fmt.Fprint(c.stderr, before)
	})
	return func() {
		cancel()
		reporter.Wait()
	}
}
