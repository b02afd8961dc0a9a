// Package freshness checks Gorge's guarantees from outside, through the public API, while Redis is being broken.
//
//	go test -race ./freshness                                             # short
//	go test ./freshness -run TestGuarantees -v -timeout 20m -chaos        # 10 million reads, 200 faults
//	go test ./freshness -run TestGuarantees -v -timeout 20m -chaos -seed 7
//
// A seed repeats the faults and each caller's choices. It cannot repeat the timing between them.
//
// # Method
//
// On each topology five nodes read and write a few hundred keys, with every read and write method. Two
// of them refresh in the background and serve stale values when a load fails. Every load and every written
// value is a new version, and a ledger holds when each version was born and when each write began and
// returned. A write supersedes a version that it covers if, before the write began, the version's load had
// begun or the call that set it had returned. Some loads are overtaken by a write on purpose.
//
// Every read that returns a value, or "not found", is judged:
//
//   - Guarantee 1: it is not superseded by a write that had returned on the same node, with or without an error.
//   - Guarantee 2: if it cannot have come from L1 or from an earlier flight, it is not superseded by any
//     acknowledged write. That holds on one node, which has no L1 and one caller at a time. It also holds for
//     reads inside a loader, as of the start of the outer call.
//   - Guarantee 3: it is not superseded by a write acknowledged more than MaxStaleness before the read
//     began, or before a Sync that had succeeded on that node. There is no allowance on top.
//   - Guarantee 5: Fetch returns no error but its loader's or its caller's, and answers on every node
//     before a fault is lifted. After each fault the nodes must empty their replay queues, and from then on
//     the writes that Redis missed bind as acknowledged ones do.
//
// After each fault every node reads every key, and must show a load, an L2 hit and an L1 hit on a new one.
// A run also fails if it checks too few reads, if a tier answers too small a share of them, or if some kind
// of write is never acknowledged. Guarantee 4, one load, is left to the behaviour tests.
//
// # Staying inside the guarantees
//
// No violation is excused. Instead the faults avoid the two cases that the guarantees exclude:
//
//   - Redis never forgets an acknowledged write. Servers restart from an append-only file, and where
//     failovers happen, nodes use WithWriteReplicas.
//   - No deposed master accepts clients. A master is dead or isolated before it is replaced, and is
//     unreachable until it has been demoted. The exception is Cluster's own hand-over, which stops the old
//     master's writes first. Sentinel has no such hand-over.
//
// # Showing that it can fail
//
// The checker must catch a plain evict-on-message cache, a Gorge that caches nothing, and copies of Gorge
// that each lack one guard, which a test builds with "go test -overlay".
package freshness
