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

func (c Caller) napAndWrite() {
	nap(c.Between(0, c.run.Pace.WriterNap))
	times := 1
	if c.Percent(20) {
		times = 2
	}
	c.Rewrite(c.names.Target(c.Dice), times)
}

// Rewrite makes so many writes of one target in a row, unless the writers are stopped.
// They often name just its key, since a node may let one write of the same names stand in for another.
func (c Caller) Rewrite(at Target, times int) {
	ctx, cancel := context.WithTimeout(context.Background(), c.run.Patience)
	defer cancel()
	write := c.WriteSomething
	if times > 1 && c.Percent(60) {
		write = c.writeKeyAlone
	}
	c.run.writers.pass(func() {
		for range times {
			write(ctx, at)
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
