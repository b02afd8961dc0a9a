package sim

import (
	"fmt"
	"slices"

	"github.com/gorgecache/gorge/internal/memredis"
)

// A fault is one way in which things go wrong.
type fault struct {
	name string
	// inflict returns when the fault is over. It reports false if the fault found nothing to strike.
	inflict func(stage) bool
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
	{name: "own key evicted", inflict: evict(func(key string) bool { return !isEntryOrTag(key) })},
	{name: "empty restart", inflict: stage.restartEmpty},
	{name: "old snapshot", inflict: goBack(stage.oldSnapshot)},
	{name: "last writes lost", inflict: goBack(stage.laggingCopy)},
	{name: "last writes lost with their node", inflict: goBack(stage.copyBeforeAnExit)},
}

func anyFault(fault) bool { return true }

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
			return nil, fmt.Errorf("there is no fault %q; there are %q", name, faultNames(anyFault))
		}
		faults[i] = allFaults[at]
	}
	return faults, nil
}
