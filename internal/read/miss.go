// Package read takes a key through L1, Redis and the loader, and decides who may have the result.
//
// This file is the whole path of a miss. A caller that finds nothing in L1 notes the
// clocks, and joins the flight that is getting its key, or starts one. The flight runs
// attempt.run on a goroutine of its own. What comes back is given to the caller only if mayServe agrees.
//
// While Redis keeps having what is asked of it, the caller takes the first two steps
// of run itself, and the goroutine starts only if they do not finish its keys. See start.go.
package read

import (
	"context"
	"time"

	"github.com/gorgecache/gorge/internal/l1"
)

// mayServe is the one rule of freshness. Hits in L1, flights that a caller
// might join, the results of those flights, and stale values are all held to it.
//
// A node has two clocks: the time, and a count of the writes that it has heard of. The stamp of e
// is a reading of both from just before lookInRedis or load got its value, and at is a reading
// from after the caller arrived. The value may be served if both of these hold:
//
//  1. No write that covers it reached this node between the two.
//  2. The node can be sure of that, up to maxStaleness ago. Either the stamp is
//     that recent, or a beat is. A beat is a message that the node sends to itself
//     through Redis, and its return proves that every earlier message has arrived.
func (n *Node) mayServe(e *l1.Entry, at l1.Moment, maxStaleness time.Duration) bool {
	//guard:beat-of-the-arrival replace arg 2 with n.Memory.Beat() -> TestStallThatEndsBetweenArrivalAndJoining
	sureUntil := max(e.Stamp.Time, at.Beat)
	//guard:staleness-of-hits replace operand 1 with _ || e.Owner != nil -> peers.TestSilentSubscription
	//guard:join-valid drop operand 2 -> read.TestLateCallerDoesNotJoinASupersededLoad/Delete
	return at.Time-sureUntil < maxStaleness && !n.Memory.Invalidated(e, at)
}

// resolve gives a result to each key that L1 could not answer. It runs on the caller's goroutine.
//
// Usually one round is enough. From the fourth on a caller joins nobody, so the loop ends.
func (c *call[T]) resolve(ctx context.Context, wanted []want[T]) {
	c.begin(wanted)
	defer c.end(wanted)
	for c.round = 0; hasOpen(wanted); c.round++ {
		if err := ctx.Err(); err != nil {
			failOpen(wanted, err)
			return
		}
		c.joinOrStart(ctx, wanted)
		for i := range wanted {
			if w := &wanted[i]; w.open {
				w.result = c.await(ctx, w)
				w.place.Leave()
				w.open = !c.accepts(ctx, w)
			}
		}
	}
}

// accepts reports whether the caller keeps the result that it got. If not, it tries again.
func (c *call[T]) accepts(ctx context.Context, w *want[T]) bool {
	switch {
	case asksForRetry(w.result.err):
		return false // without waiting for another node, without making do with a stale value, or without other callers' keys
	//guard:retry-is-checked replace with _ || c.round > 0 -> TestASecondTryIsHeldToTheSameRule
	case w.own:
		return true // its own flight began after it arrived
	case c.needsLaterRead(w):
		return false // a Get takes no miss or error from a read that was sent before it arrived
	case w.result.isStale:
		return true // await has just held it to mayServe
	case w.result.cached == nil:
		return c.sharesFailure(ctx, w) // a batch tries its own loader, and any other caller takes the error
	case w.result.ownerOnly:
		return false // another caller's loader answered under the wrong keys
	}
	// A loader may have added tags since the caller joined, so the rule is asked again.
	// mayHave is mayServe as of the caller's arrival, and stricter for a read inside a loader.
	//guard:join-added-tags true -> read.TestLateCallerDoesNotJoinASupersededLoad/AddTags
	return c.mayHave(&w.result.cached.Entry, w.origin())
}

// A state is where a key stands in an attempt.
type state uint8

const (
	looking        state = iota // to be read from Redis
	missing                     // Redis has no live value, and has given its token
	waitingHere                 // another load on this node has the lease
	waitingForPeer              // another node has the lease
	loadingShared               // to be loaded, and stored in Redis if its token still holds
	loadingLocal                // to be loaded, and kept in L1 only, since Redis gave no token
	loadingPrivate              // for one caller alone: to be loaded and not cached, or read by a GetMany
	done
)

// run takes the attempt's keys from looking to done.
//
// The lease makes one node load for all. The token makes that safe: a write
// removes or changes it, and then Redis refuses the value, however late it comes.
// Every way out gives up the lease: holdBack, fail, store, enforceTimeout, and end for a panic. Every wait has a deadline.
func (a *attempt[T]) run() {
	a.lookInL1()
	for {
		a.lookInRedis(a.ctx) // finishes a key that has a live value, and reads the token of one that has none
		a.holdBack()         // finishes a key whose last load has only just failed
		a.takeLeases()       // takes the lease of a missing key, or learns who has it
		if a.has(looking) {
			continue // the entry changed between the look and the lease, which is tried only a few times
		}

		// It loads its own keys before it waits for anyone else's, so batches that overlap cannot deadlock.
		if keys := a.in(loadingShared, loadingLocal, loadingPrivate); len(keys) > 0 {
			a.loadAndStore(keys)
		}

		if !a.has(waitingHere, waitingForPeer) || !a.awaitLeases() {
			return
		}
	}
}

func (a *attempt[T]) loadAndStore(keys []*keyState[T]) {
	defer a.renewLeases(keys)()
	answer, err := a.load(keys)
	if err != nil {
		a.fail(keys, err)
		return
	}
	entries := a.makeEntries(keys, answer) // encodes each value, and decides where it may be cached
	awaitDecoding := a.view.startDecoding(entries)
	if leave, mayWait := a.enterBackground(entries); mayWait {
		defer leave()
		awaitDecoding()
		a.deliver(entries, answer.stamp)
		a.storeAfterwards(entries, answer)
		return
	}
	a.store(entries, answer) // in Redis, if the tokens still hold
	awaitDecoding()
	a.deliver(entries, answer.stamp) // into L1, unless a write has overtaken them, and to the callers
}
