package sim

import (
	"fmt"
	"slices"
	"time"

	"github.com/gorgecache/gorge/integration/workload"
	"github.com/gorgecache/gorge/internal/memredis"
)

// A fault is one way in which things go wrong.
type fault struct {
	name string
	// inflict returns when the fault is over. It reports false if the fault found nothing to strike.
	inflict func(stage) bool
	// open is set for a fault under which Gorge is known to break a rule. A run has it only if it asks for it.
	open bool
}

var allFaults = []fault{
	{name: "late request", inflict: delay(memredis.Request)},
	{name: "late reply", inflict: delay(memredis.Reply)},
	{name: "late message", inflict: delay(memredis.Message)},
	{name: "lost request", inflict: lose(memredis.Request)},
	{name: "lost reply", inflict: lose(memredis.Reply)},
	{name: "lost message", inflict: lose(memredis.Message)},
	{name: "request outlives its connection", inflict: stage.orphanRequest},

	{name: "cut link", inflict: stage.cutLink},
	{name: "silent link", inflict: silence("link", memredis.Request, memredis.Reply, memredis.Message)},
	{name: "silent subscription", inflict: silence("subscription", memredis.Message)},
	{name: "slow link", inflict: stage.slowLink},

	{name: "node starts", inflict: stage.addNode},
	{name: "node closes", inflict: stage.closeSomeNode},
	{name: "node vanishes", inflict: stage.killSomeNode},

	{name: "scripts flushed", inflict: stage.flushScripts},
	{name: "restart", inflict: stage.restart},
	{name: "entry or tag evicted", inflict: evict(isEntryOrTag)},
	{name: "own key evicted", inflict: evict(func(key string) bool { return !isEntryOrTag(key) }), open: true},
	{name: "empty restart", inflict: stage.restartEmpty, open: true},
	{name: "old snapshot", inflict: goBack(stage.oldSnapshot, betweenWrites)},
	{name: "old snapshot during a write", inflict: goBack(stage.oldSnapshot, atAnyStep), open: true},
	{name: "last writes lost", inflict: goBack(stage.laggingCopy, betweenWrites)},
	{name: "last writes lost during a write", inflict: goBack(stage.laggingCopy, atAnyStep), open: true},
}

// faultNames returns the names of the faults that are wanted.
func faultNames(wanted func(fault) bool) (names []string) {
	for _, f := range allFaults {
		if wanted(f) {
			names = append(names, f.name)
		}
	}
	return names
}

func faultsNamed(names []string) ([]fault, error) {
	faults := make([]fault, len(names))
	for i, name := range names {
		at := slices.IndexFunc(allFaults, func(f fault) bool { return f.name == name })
		if at < 0 {
			return nil, fmt.Errorf("there is no fault %q; there are %q", name, faultNames(func(fault) bool { return true }))
		}
		faults[i] = allFaults[at]
	}
	return faults, nil
}

// A stage is what one fault acts on, with dice of its own.
type stage struct {
	*world
	workload.Dice
}

// duration is as likely to be a few round trips as to outlast one of the nodes' bounds.
func (s stage) duration() time.Duration {
	bound := workload.Pick(s.Dice, []time.Duration{5 * s.network.latency, s.redisTimeout / 2, s.redisTimeout, s.MaxStaleness})
	return s.Between(bound/4, 2*bound)
}

func (s stage) anyNode() *workload.Node { return workload.Pick(s.Dice, s.Nodes()) }

// catch lets a few packets pass first, so that it gets the later steps of a call as often as the first.
func (s stage) catch(node int, kind memredis.Kind) (caught, bool) {
	return s.network.catch(node, kind, s.IntN(12), s.MaxStaleness)
}

// awaitStep returns as some request sets out, which then stands between two steps of a call.
func (s stage) awaitStep() {
	if p, found := s.catch(anyNode, memredis.Request); found {
		time.AfterFunc(s.network.latency, p.Deliver)
	}
}
