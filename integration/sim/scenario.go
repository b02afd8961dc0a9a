package sim

import "github.com/gorgecache/gorge/integration/workload"

// A scenario is the traffic that a world's faults strike at. Whichever it is, the workload checks each recovery.
type scenario interface {
	// admit is given each node that has started.
	admit(*workload.Node)
	// begin returns when a round's faults may start. They are over when end is called.
	begin(workload.Dice) (end func())
	// judge follows the recovery, with the workload's writers stopped.
	judge(workload.Dice)
}

// usualTraffic is the workload's. It runs from round to round, and is judged as it goes.
type usualTraffic struct{ *workload.Run }

func (u usualTraffic) admit(n *workload.Node)         { u.StartTraffic(n) }
func (usualTraffic) begin(workload.Dice) (end func()) { return func() {} }
func (usualTraffic) judge(workload.Dice)              {}
