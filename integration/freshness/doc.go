// Package freshness is the checker: it tests Gorge's guarantees from outside, while real Redis servers are being broken.
// docs/checker.md says how to run it. Package workload has the traffic, and package ledger the exact rules.
//
// # Method
//
// On each deployment five nodes, one of each kind that the workload has, read and write a few hundred keys.
// Nodes exit and are replaced by others of their kind. A round is one fault, often with a link fault on top.
// Every node must answer a Fetch before the fault is lifted, and then recover.
// After an operator's work it must also have every kind of write confirmed.
//
// A run fails, too, if it checks too few reads, if a tier answers too small a share of them, if some kind of write is
// never acknowledged, or if Redis was meant to lose writes and lost none, or was meant to evict Gorge's own keys and evicted none.
// Guarantee 4, one load, is left to the behaviour tests.
//
// # Staying inside the guarantees
//
// No stale read is excused. Instead the faults avoid the cases that the guarantees exclude:
//
//   - The auditor never exits, so it can repair the writes that it has heard. No node makes more writes than it can remember.
//   - After an eviction or an empty restart, the nodes get time to make their markers and the clock again before Redis loses writes.
//   - No deposed master accepts clients. A master is dead or isolated before it is replaced, and is
//     unreachable until it has been demoted. The exception is Cluster's own hand-over, which stops the old
//     master's writes first. Sentinel has no such hand-over.
//
// An eviction excuses only the entries and tags that Redis reports as evicted, and an empty restart only what that master held.
// The checker cannot see which commands a node sends twice. So a write that was made during a fault covers values
// until the nodes have caught up.
//
// # Showing that it can fail
//
// The checker must catch a plain evict-on-message cache, a Gorge that caches nothing, one that removes too much,
// copies of Gorge that each lack one guard, and two faults of the first release, against which it is built for that.
package freshness
