package main

import (
	"errors"
	"fmt"
	"runtime"
	"slices"
	"time"

	"github.com/gorgecache/gorge"
)

// An aftermath is what a fleet did from the moment that Redis was back until it was quiet.
type aftermath struct {
	down, watched time.Duration
	// commands includes those inside scripts, and leaves out the reads.
	commands  float64
	redisCPU  time.Duration
	published published
	// lastRepair is the time until the last invalidation was published, or 0 if none was.
	lastRepair          time.Duration
	delivered, repaired int64
	lost                int
	reads               readTally
}

// An outage takes Redis away. It returns an env that reaches Redis before the nodes do, and a function that lets them in.
type outage func() (early *env, reopen func() error, err error)

// watch measures the aftermath of an outage, with reads running throughout.
func (f fleet) watch(e *env, begin outage) (a aftermath, err error) {
	runtime.GC() // one heap holds all the ledgers, and a collection that was due anyway would stall every node
	readers := f.startReaders(e)
	defer readers.stop()
	time.Sleep(2 * readInterval) // every node is reading when Redis goes
	deliveredBefore, repairedBefore := f.received(), f.repaired()

	gone := time.Now()
	early, reopen, err := begin()
	if err != nil {
		return a, err
	}
	channel, err := newTap(early)
	if err != nil {
		return a, err
	}
	defer channel.close()
	before, err := early.redisWork()
	if err != nil {
		return a, err
	}
	if err := reopen(); err != nil {
		return a, err
	}
	back := time.Now()

	if err := f.awaitQuiet(channel, back); err != nil {
		return a, err
	}
	readers.stop()
	after, err := e.redisWork()
	a = aftermath{
		down:      back.Sub(gone),
		watched:   time.Since(back),
		redisCPU:  after.cpu - before.cpu,
		published: channel.published(),
		delivered: int64(f.received() - deliveredBefore),
		repaired:  int64(f.repaired() - repairedBefore),
		reads:     readers.since(back),
	}
	if a.published.names > 0 {
		a.lastRepair = a.published.last.Sub(back)
	}
	answered := a.reads.made - a.reads.failed
	a.commands = after.commands - before.commands - float64(answered)
	return a, errors.Join(err, a.published.err)
}

// awaitQuiet returns once nothing has been published for MaxStaleness, and no node has a write queued.
// That silence counts only from twice MaxStaleness after Redis is back, since an heir may wait so long.
func (f fleet) awaitQuiet(channel *tap, back time.Time) error {
	const limit = 2 * time.Minute
	maxStaleness := f[0].gorge.Stats().MaxStaleness
	hasQueue := func(s gorge.Stats) bool { return s.QueuedWrites > 0 }
	time.Sleep(time.Until(back.Add(3 * maxStaleness)))
	for time.Since(channel.published().last) < maxStaleness || slices.ContainsFunc(f.stats(), hasQueue) {
		if time.Since(back) > limit {
			return fmt.Errorf("the fleet is not quiet after %v, and has published %s names", limit, count(channel.published().names))
		}
		time.Sleep(100 * time.Millisecond)
	}
	return nil
}

func (f fleet) repaired() (sum uint64) {
	for _, s := range f.stats() {
		sum += s.WritesRepaired
	}
	return sum
}

// redisWork is what Redis has done since it started.
type redisWork struct {
	commands float64
	cpu      time.Duration
}

func (e *env) redisWork() (redisWork, error) {
	commands, errCommands := e.info("stats", "total_commands_processed")
	seconds, errCPU := e.info("cpu", "used_cpu_sys", "used_cpu_user")
	return redisWork{commands, time.Duration(seconds * float64(time.Second))}, errors.Join(errCommands, errCPU)
}
