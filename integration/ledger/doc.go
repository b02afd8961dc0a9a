// Package ledger records what a fleet was told, and judges what its reads return.
// The checker and the simulation share it. It sees only the public API's calls and results.
//
// Every load and every written value is a new version. The ledger holds when each version was born,
// which other version its loader read (its part), and when each write began and returned.
//
// # What must go
//
// A write supersedes a version that it covers if, before the write began, the version's load had begun or
// the call that set it had returned. It also supersedes a version that it covers if it supersedes that
// version's part. Every read that returns a value, or "not found", is judged:
//
//   - Guarantee 1: it is not superseded by a write that had returned on the same node, with or without an error.
//   - Guarantee 2: if it cannot have come from L1 or from an earlier flight, it is not superseded by any
//     acknowledged write. A loader may read such a value, as it does in an outage, but no other node may ever
//     return what it builds from it.
//   - Guarantee 3: it is not superseded by a write acknowledged more than MaxStaleness before the read
//     began, or before a Sync that had succeeded on that node. There is no allowance on top.
//   - Guarantee 5: once the nodes have caught up after a fault, the writes that Redis missed bind as acknowledged ones do.
//   - Guarantee 7: when Redis goes back in time, the writes since then bind nobody for a while.
//     Once the nodes have caught up, all but Add bind again.
//
// The last two leave out the writes of a node that has exited without applying them, unless Redis had acknowledged
// them and another node is known to have heard them: see [Ledger.Witnessed]. The last also leaves out a loss of which
// Redis has no proof: see [Ledger.Unproven].
//
// A key may have versions in two shapes. A write covers both, and a read may return, and must find, only those of its own.
//
// # Take and Update
//
// Each is a write, and a read that only Redis can answer. An Update's value has the one that it replaced as its part,
// so whatever superseded that one supersedes it too. One that is not confirmed promises nothing, and may remove the key's value.
//
//   - No two acknowledged ones have found the same version, unless Redis may have forgotten one of them.
//   - If an Update runs its function again, or ends in a miss, no read ever returns what the function made before.
//
// # What must stay
//
// A value from an acknowledged Set or Add, or from an Update of one, stays until:
//
//   - a write covers it. One that is not confirmed covers until the nodes have caught up, since the moment of its
//     replay cannot be seen. So does one that may have left a request on its way: see [Ledger.Linger].
//     An Add covers only if it is known to have won;
//   - a load replaces it, as any that began after the Set may have;
//   - it expires; or
//   - Redis drops it, or goes back in time. Going back excuses every value that is stored before the nodes have
//     caught up, so a repair that removes too much after a real loss is not seen.
//
// A call that learns from Redis that a key has no value is held to this: Get, GetMany, Touch, Take, Update, Keys, an Add that wins,
// and the FetchMany of an audit. A node with writes to replay is not, since it may decline to believe Redis.
package ledger
