// Package sim runs small fleets under faults, on a fake clock, and has every result judged.
// docs/simulation.md says how to run it. Package workload has the traffic, and package ledger the rules.
//
// A seed (seed.go) makes a world (world.go): a few nodes, one Redis, and a network (network.go) that gives
// each packet a delay. It then plays rounds. In each, some faults (faults.go) strike at random times,
// each on a stage of its own (stage.go), and the nodes must recover. The tests run seeds in worker processes.
// The traffic (scenario.go) is the workload's, or else that which proves the audit (audit.go).
//
// Nothing here may wait for a mutex that is held while fake time passes, since that stops the clock.
package sim
