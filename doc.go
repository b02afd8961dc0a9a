// Package gorge is a two-tier cache for services that run as many replicas.
//
// Each replica is a [Node], with its own L1 in memory. All share Redis as L2,
// and a write on one evicts the old value from the others. [New] returns a typed
// view of a node, and [Cache.Fetch] reads through both tiers to a loader.
//
// A write is Set, SetMany, a winning Add, Delete, InvalidateTags, DeletePrefix,
// Clear or Invalidate. It is acknowledged when it returns nil. It supersedes a value whose
// load had begun, or whose Set had returned, before the write began.
//
//  1. Once a write returns, no read that starts on that node returns a value it superseded.
//  2. Once a write is acknowledged, Redis never again serves such a value, however late its load arrives.
//  3. No node returns one more than [WithMaxStaleness] later, whatever happened
//     to its subscription. After [Node.Sync] that bound is zero.
//  4. Callers on all nodes that miss a key together share one load.
//  5. While Redis is down, Fetch answers from L1 or the loader, and the writes
//     that Redis missed are applied as invalidations once it is back.
//  6. Under overload, the work sent to Redis and the source stays in proportion to the callers who still wait.
//  7. If Redis loses an acknowledged write, the node that made it, or one that heard it, applies it again, as an invalidation.
//  8. A change recorded through package gorgesql is applied once its transaction commits.
//
// The manual in the repository's docs folder gives the limits of each.
package gorge
