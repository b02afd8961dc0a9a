package freshness

import (
	"context"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/gorgecache/gorge/integration/redistest"
)

const (
	readersPerNode = 3
	pollInterval   = 10 * time.Millisecond
	keptPerRule    = 5
)

// A plan says what to check, and how hard.
type plan struct {
	topology  redistest.Topology
	open      opener
	namespace string
	seed      uint64
	faults    []fault

	maxStaleness, redisTimeout time.Duration
	// The run ends once it has had this many rounds of faults and checked this many reads, or else at its limit.
	rounds int
	reads  int64
	limit  time.Duration
	// burst is how many reads a caller makes between naps, which leave the processors time for Redis.
	burst int
	// patience is how long a call may take, and how long the nodes may take to recover from a fault.
	patience time.Duration
	// hunt makes the run go on until this rule is broken. Without it, any violation ends the run.
	hunt rule
}

// A run is one deployment under traffic and faults.
type run struct {
	plan
	redis    *redistest.Deployment
	replicas int
	nodes    []*node
	began    time.Time
	ledger   *ledger
	tally    *tally
	journal  journal
	writing  sync.RWMutex           // writers share it, and whoever wants them to stop takes it
	suspect  atomic.Pointer[string] // the key whose load was overtaken last
	probes   atomic.Int64
	over     atomic.Bool

	mu         sync.Mutex
	violations map[rule][]string // the first few of each
}

func (p plan) start(t *testing.T) *run {
	r := &run{plan: p, tally: newTally(), violations: map[rule][]string{}}
	if p.topology != redistest.Single {
		r.replicas = 1
	}
	r.redis = redistest.Start(t, p.topology, redistest.Config{Replicas: r.replicas, AOF: true, Partitions: canPartition})
	r.began, r.ledger = time.Now(), newLedger(r.now, r.maxStaleness)
	r.journal.now = r.now
	r.startNodes(t)
	return r
}

func (r *run) execute(t *testing.T) {
	defer r.startTraffic()()
	// Each round has dice of its own, so that what one draws never depends on how another went.
	var deck []fault
	for round := uint64(0); !r.over.Load(); round++ {
		shortfalls := r.tally.shortfalls(r.reads)
		if int(round) >= r.rounds && len(shortfalls) == 0 && r.hunt == "" {
			break
		}
		if int(round) >= r.rounds && r.now() > r.limit {
			for _, shortfall := range shortfalls {
				r.report(&shortfall)
			}
			break
		}
		s := stage{t, r, newDice(r.seed, round)}
		if len(deck) == 0 {
			deck = slices.Clone(r.faults)
			s.Shuffle(len(deck), func(i, j int) { deck[i], deck[j] = deck[j], deck[i] })
		}
		s.round(deck[0])
		deck = deck[1:]
	}
}

func (r *run) now() moment { return time.Since(r.began) }

func (r *run) startTraffic() (stop func()) {
	var callers sync.WaitGroup
	stream := uint64(1 << 32) // clear of the rounds'
	start := func(n *node, act func(caller)) {
		stream++
		c := caller{run: r, node: n, dice: newDice(r.seed, stream)}
		callers.Go(func() {
			for !r.over.Load() {
				act(c)
			}
		})
	}
	for _, n := range r.nodes {
		start(n, caller.writeAndNap)
		start(n, caller.readAndNap)
		for i := 1; i < readersPerNode && !n.auditor; i++ {
			start(n, caller.readAndNap)
		}
	}
	return func() {
		r.over.Store(true)
		callers.Wait()
	}
}

func (c caller) readAndNap() {
	ctx, cancel := context.WithTimeout(context.Background(), c.run.patience+time.Duration(c.run.burst)*time.Second)
	defer cancel()
	for range c.run.burst {
		c.readSomething(ctx)
	}
	nap(c.between(time.Millisecond, 7*time.Millisecond))
}

// nap sleeps longer on a busy machine. Otherwise the callers would starve the links into one endless outage.
func nap(d time.Duration) {
	began := time.Now()
	time.Sleep(d)
	if late := time.Since(began) - d - 2*time.Millisecond; late > 0 {
		time.Sleep(min(20*late, 300*time.Millisecond))
	}
}

func (c caller) writeAndNap() {
	c.run.writing.RLock()
	ctx, cancel := context.WithTimeout(context.Background(), c.run.patience)
	defer cancel()
	c.writeSomething(ctx, c.target())
	c.run.writing.RUnlock()
	nap(c.between(0, 30*time.Millisecond))
}

// round inflicts a fault, sometimes with a link fault on top, and sees the nodes recover.
func (s stage) round(first fault) {
	faults := []fault{first}
	if second := pick(s.dice, s.faults); first.link == nil && second.link != nil && s.percent(50) {
		faults = append(faults, second)
	}
	caller{run: s.run, node: pick(s.dice, s.nodes), dice: newDice(s.Uint64(), 0)}.tryNeglectedWrites()
	time.Sleep(s.between(100*time.Millisecond, 300*time.Millisecond))

	var ends []func()
	s.tally.faulty.Store(true)
	for _, f := range faults {
		s.journal.note("begin " + f.name)
		s.tally.countFault(f.name)
		if end := f.inflict(s); end != nil {
			ends = append(ends, end)
		}
	}
	lasted := time.After(s.between(s.maxStaleness/4, s.maxStaleness*2))
	s.onEachNode(caller.proveAnswering)
	<-lasted

	// Later writes would cover up for one that is never replayed, but writes that race with recovery matter too.
	stopWriters := sync.OnceFunc(s.writing.Lock)
	defer func() {
		stopWriters()
		s.writing.Unlock()
	}()
	if s.percent(50) {
		stopWriters()
	}
	s.journal.note("ending")
	for _, end := range slices.Backward(ends) {
		end()
	}
	s.redis.Settle(s)
	s.tally.faulty.Store(false)
	s.journal.note("Redis has settled")
	stopWriters()
	s.checkRecovery()
	s.journal.note("the nodes have recovered")
}

// onEachNode runs a check on all nodes at once.
func (s stage) onEachNode(check func(caller, context.Context)) {
	ctx, cancel := context.WithTimeout(context.Background(), s.patience)
	defer cancel()
	var checks sync.WaitGroup
	for _, n := range s.nodes {
		c := caller{run: s.run, node: n, dice: newDice(s.Uint64(), 0)}
		checks.Go(func() { check(c, ctx) })
	}
	checks.Wait()
}

func (r *run) report(v *violation) {
	if v == nil {
		return
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if len(r.violations[v.rule]) < keptPerRule {
		r.violations[v.rule] = append(r.violations[v.rule], v.detail)
	}
	if r.hunt == "" || r.hunt == v.rule {
		r.over.Store(true)
	}
}

func (r *run) findings() map[rule][]string {
	r.mu.Lock()
	defer r.mu.Unlock()
	return maps.Clone(r.violations)
}
