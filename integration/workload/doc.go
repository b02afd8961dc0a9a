// Package workload reads and writes on a fleet through the public API, and has a ledger judge every result.
// The checker runs it against real servers, and the simulation on a fake clock.
//
// It uses every read and write method. Values are built from one another, two levels deep, and some loads are
// overtaken by a write on purpose. One node, the auditor, has no L1 and one caller at a time. So all its
// reads are held to guarantee 2. Package ledger has the rules for values. This package adds those for the nodes:
//
//   - Guarantee 5: Fetch returns no error but a loader's or its caller's, and a write none but ErrUnavailable.
//   - After a fault the nodes must empty their replay queues. If Redis has lost writes, they first get
//     MaxStaleness in touch with it. Only then have they caught up.
//   - The auditor then looks every key up. Every node reads every key, and must show a load, an L2 hit and an L1 hit on a new one.
//
// It also builds against the first release of Gorge: calls which that lacks belong in files with the constraint "!release".
package workload
