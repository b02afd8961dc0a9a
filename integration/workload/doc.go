// Package workload reads and writes on a fleet through the public API, and has a ledger judge every result.
// The checker runs it against real servers, and the simulation on a fake clock.
//
// It uses every read and write method. Values are built from one another, two levels deep, and some loads are
// overtaken by a write on purpose. The same keys are also read through Loaders, and in a second shape.
// One node, the auditor, has no L1 and one caller at a time. So all its reads are held to guarantee 2.
// Package ledger has the rules for values. This package adds those for the nodes:
//
//   - Guarantee 5: Fetch returns no error but a loader's or its caller's, and a write none but ErrUnavailable.
//   - After a fault the nodes must empty their replay queues. If Redis has lost writes, they first get
//     MaxStaleness in touch with it. Only then have they caught up.
//   - The auditor then looks every key up. Every node reads every key, and must show a load, an L2 hit and an L1 hit on a new one.
//   - A counter never shows more than was added, nor anything after a reset that Redis has kept. After a fault, counts must be exact.
//
// It also builds against the releases of Gorge. Calls that the first lacks belong in files with
// the constraint "!release", and those that the second lacks too in files with "!release && !second".
package workload
