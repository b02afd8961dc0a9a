package main

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/gorgecache/gorge"
)

const (
	// readInterval is the time between two reads on one node.
	readInterval = 100 * time.Millisecond
	// readLimit is Gorge's default Redis timeout. A read that takes longer counts as timed out, even if it is answered.
	readLimit = 500 * time.Millisecond
)

// readers keep the nodes of a fleet reading keys that nobody has stored, so that only Redis can answer.
type readers struct {
	cancel  context.CancelFunc
	running sync.WaitGroup

	mu    sync.Mutex
	reads []timedRead
}

type timedRead struct {
	began time.Time
	took  time.Duration
	// late is how long the read waited for a core before it could begin.
	late   time.Duration
	failed bool
}

// A readTally sums up reads. One that failed does not also count as timed out.
type readTally struct {
	made, failed, timedOut int
	slowest, latest        time.Duration
}

func (f fleet) startReaders(e *env) *readers {
	ctx, cancel := context.WithCancel(e.ctx)
	rs := &readers{cancel: cancel}
	for i, node := range f {
		rs.running.Go(func() {
			time.Sleep(readInterval * time.Duration(i) / time.Duration(len(f))) // spreads the nodes over the interval
			rs.keepReading(ctx, node)
		})
	}
	return rs
}

// keepReading starts each read on time, whether or not earlier ones have returned.
func (rs *readers) keepReading(ctx context.Context, node *replica) {
	due := time.Now()
	for n := 0; ; n++ {
		due = due.Add(readInterval)
		select {
		case <-ctx.Done():
			return
		case <-time.After(time.Until(due)):
			late := time.Since(due)
			rs.running.Go(func() { rs.read(node, fmt.Sprint("absent:", n), late) })
		}
	}
}

func (rs *readers) read(node *replica, key string, late time.Duration) {
	ctx, cancel := context.WithTimeout(node.env.ctx, patience)
	defer cancel()
	began := time.Now()
	_, err := node.gorge.Get(ctx, key)
	took := time.Since(began)
	answered := errors.Is(err, gorge.ErrMiss) && !errors.Is(err, gorge.ErrUnavailable)

	rs.mu.Lock()
	defer rs.mu.Unlock()
	rs.reads = append(rs.reads, timedRead{began: began, took: took, late: late, failed: !answered})
}

// stop waits for the reads that are under way. It is safe to call twice.
func (rs *readers) stop() {
	rs.cancel()
	rs.running.Wait()
}

// since sums up the reads that began at or after start. Call stop first.
func (rs *readers) since(start time.Time) (tally readTally) {
	for _, read := range rs.reads {
		if read.began.Before(start) {
			continue
		}
		tally.made++
		tally.slowest = max(tally.slowest, read.took)
		tally.latest = max(tally.latest, read.late)
		switch {
		case read.failed:
			tally.failed++
		case read.took > readLimit:
			tally.timedOut++
		}
	}
	return tally
}
