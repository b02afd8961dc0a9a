package freshness

import (
	"slices"
	"testing"
	"time"

	"github.com/gorgecache/gorge/integration/workload"
)

// A stage is what a fault acts on.
type stage struct {
	*testing.T
	*run
	workload.Dice
	*round
}

// A round is one fault, often with a link fault on top, and the recovery from it.
type round struct {
	forgot   bool             // the nodes may have writes to repair
	nodes    []*workload.Node // all that have run during the fault, also those that have exited
	restores []func()
}

// afterRecovery puts off a step until the nodes have been seen to recover.
func (r *round) afterRecovery(restore func()) { r.restores = append(r.restores, restore) }

func (s stage) play(first fault) {
	faults := []fault{first}
	second := workload.Pick(s.Dice, s.faults)
	if second.link != nil && second.name != first.name {
		faults = append(faults, second)
	}
	s.callerOn(workload.Pick(s.Dice, s.Nodes())).TryNeglectedWrites()
	time.Sleep(s.Between(100*time.Millisecond, 300*time.Millisecond))

	began := s.Now()
	s.nodes = s.Nodes()
	end := s.inflictAll(faults)
	lasted := time.After(s.Between(s.maxStaleness/4, s.maxStaleness*2))
	s.OnEachNode(s.Dice, workload.Caller.ProveAnswering)
	<-lasted

	// Later writes would cover up for one that is never replayed, but writes that race with recovery matter too.
	if s.Percent(50) {
		defer s.StopWriters()()
	}
	end()
	for _, n := range s.nodes {
		s.Ledger.Linger(n.ID, began)
	}
	defer s.StopWriters()()
	s.CheckRecovery(s.Dice, s.forgot)
	if first.operation {
		s.OnEachNode(s.Dice, workload.Caller.ProveWriting)
	}
	s.note("the nodes have recovered")
	for _, restore := range s.restores {
		restore()
	}
}

func (s stage) inflictAll(faults []fault) (endAll func()) {
	var ends []func()
	s.Tally.Faulty.Store(true)
	for _, f := range faults {
		s.note("begin " + f.name)
		s.Tally.Add(workload.Faults+workload.Count(f.name), 1)
		if end := f.inflict(s); end != nil {
			ends = append(ends, end)
		}
	}
	return func() {
		s.note("ending")
		for _, end := range slices.Backward(ends) {
			end()
		}
		s.redis.Settle(s)
		s.Tally.Faulty.Store(false)
		s.note("Redis has settled")
	}
}

func (s stage) note(event string) {
	s.journal.note(event)
	s.Ledger.Note(event)
}

// callerOn returns a caller with dice of its own, for another goroutine.
func (s stage) callerOn(n *workload.Node) workload.Caller { return s.Caller(n, s.Dice) }

func (s stage) anyNodeWithL1() *workload.Node { return workload.Pick(s.Dice, s.NodesWithL1()) }

// anyKey and anyTag are among those in use.
func (s stage) anyKey() string { return names.Key(s.Dice) }
func (s stage) anyTag() string { return names.Tag(s.Dice) }
