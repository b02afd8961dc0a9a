package workload

import (
	"context"
	"time"
)

// A Pace says how hard each node is used. It has one writer.
type Pace struct {
	// Readers each make Burst reads between naps. The auditor has one.
	Readers, Burst int
	// These are the longest naps, which leave the processors time for Redis.
	ReaderNap, WriterNap time.Duration
}

// StartTraffic keeps a node busy until it exits, or the run is over.
func (r *Run) StartTraffic(n *Node) {
	acts := []func(Caller){Caller.napAndWrite, Caller.napAndRead}
	for i := 1; i < r.Pace.Readers && !n.kind.auditor; i++ {
		acts = append(acts, Caller.napAndRead)
	}
	dice := NewDice(r.Seed, 1<<32+uint64(n.ID)) // clear of the streams that others take from 0 up
	for _, act := range acts {
		c := r.Caller(n, dice)
		r.callers.Go(func() {
			for !r.Over() && !n.exiting.Load() {
				act(c)
			}
		})
	}
}

func (c Caller) napAndRead() {
	pace := c.run.Pace
	nap(c.Between(pace.ReaderNap/7, pace.ReaderNap))
	ctx, cancel := context.WithTimeout(context.Background(), c.run.Patience+time.Duration(pace.Burst)*time.Second)
	defer cancel()
	for range pace.Burst {
		c.readSomething(ctx)
	}
}

// napAndWrite often writes one target twice in a row, as a service does that deletes a value and then sets it.
func (c Caller) napAndWrite() {
	nap(c.Between(0, c.run.Pace.WriterNap))
	ctx, cancel := context.WithTimeout(context.Background(), c.run.Patience)
	defer cancel()
	at := c.names.target(c.Dice)
	c.run.writers.pass(func() {
		c.WriteSomething(ctx, at)
		if c.Percent(30) {
			c.WriteSomething(ctx, at)
		}
	})
}

// nap sleeps longer on a busy machine. Otherwise the callers would starve the links into one endless outage.
func nap(d time.Duration) {
	began := time.Now()
	time.Sleep(d)
	if late := time.Since(began) - d - 2*time.Millisecond; late > 0 {
		time.Sleep(min(20*late, 300*time.Millisecond))
	}
}
