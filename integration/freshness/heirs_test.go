package freshness

import (
	"fmt"

	"github.com/gorgecache/gorge/integration/ledger"
	"github.com/gorgecache/gorge/integration/workload"
)

// This file changes the fleet while Redis loses writes. A node that exits then leaves their repair to an heir: a node that heard them.

const (
	startsInLoss workload.Count = "starts in a loss"
	exitsInLoss  workload.Count = "exit in a loss: " // a group
)

// An exitTime says when a node exits, beside a crash that loses its writes.
type exitTime string

const (
	noExit      exitTime = ""
	beforeCrash exitTime = "before the crash"
	afterCrash  exitTime = "after the crash"
)

// exitTimes are equally likely.
var exitTimes = []exitTime{noExit, beforeCrash, beforeCrash, afterCrash}

// addNodeInLoss starts a node of which the last copy of the data has no trace.
func (s stage) addNodeInLoss() {
	s.Tally.Add(startsInLoss, 1)
	s.addNode()
}

// writeQuietKeys has a node write some of a master's keys. The traffic's writes favour busy keys,
// where another node's write or repair would cover up for one that is missing.
func (s stage) writeQuietKeys(n *workload.Node, holds func(key string) bool) {
	const writes = 8
	quiet := s.scopesOn(holds, ledger.Key.Scopes(names.Keys[len(names.Keys)/2:]...))
	writer := s.callerOn(n)
	for range writes {
		writer.Rewrite(workload.Target{Key: workload.Pick(s.Dice, quiet).Name, Tag: s.anyTag()}, 1)
	}
}

// exitInLoss replaces a node whose writes are lost. One that closes after the crash does so while Redis comes back.
func (s stage) exitInLoss(n *workload.Node, when exitTime) (awaitClosed func()) {
	how := workload.Pick(s.Dice, []exit{closes, vanishes})
	s.Tally.Add(exitsInLoss+workload.Count(fmt.Sprint(how, " ", when)), 1)
	awaitClosed = s.replaceNode(n, how)
	if how == closes && when == beforeCrash {
		awaitClosed()
	}
	return awaitClosed
}

// heirShortfalls demands that an heir's repair was checked, once several nodes have exited in a loss.
func heirShortfalls(counts workload.Counts) (all workload.Shortfalls) {
	const enough = 3
	exits := counts.Sum(exitsInLoss)
	checked := counts.Of[workload.InheritedWrites]
	all.Demand(exits < enough || checked > 0, workload.EnoughTraffic, "%d nodes exited in a loss, and none of their lost writes was checked", exits)
	return all
}
