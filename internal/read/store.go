package read

import (
	"slices"

	"github.com/gorgecache/gorge/internal/format"
	"github.com/gorgecache/gorge/internal/l1"
	"github.com/gorgecache/gorge/internal/l2"
)

// store sends Redis the entries that are meant for it, and ends the leases of all.
// Redis takes a value only if the tokens of its key and its tags are still those that were read for it.
func (a *attempt[T]) store(entries []entry[T], got *answer[T]) {
	addedTokens := a.claimAddedTags(entries, got)

	fills := make([]l2.Fill, 0, len(entries))
	var filled []*entry[T]
	var unstored, outdated []string
	for i := range entries {
		e := &entries[i]
		fill, ok := a.fillFor(e, addedTokens)
		switch {
		case ok:
			fills = append(fills, fill)
			filled = append(filled, e)
		case !a.holds(e.key):
		case e.to == evictOld:
			outdated = append(outdated, e.key.keyInRedis())
		default:
			unstored = append(unstored, e.key.keyInRedis())
		}
	}
	if len(fills) > 0 {
		a.node.Store.Fill(a.ctx, fills, a.lease)
	}
	for i, e := range filled {
		e.result.tokens = fills[i].Tags.Tokens
		if fills[i].IsSuperseded {
			e.to = refused
		}
	}
	a.releaseLeases(unstored, false)
	//guard:release-on-decline skip -> read.TestWaiterIsWokenHoweverTheLoadEnds/declines
	//guard:decline-discards-l2 false arg 2 -> TestValueThatTheSourceHasReplacedIsNotServedStale
	a.releaseLeases(outdated, true)
}

func (a *attempt[T]) fillFor(e *entry[T], addedTokens map[string]string) (l2.Fill, bool) {
	if e.to != toBothTiers {
		return l2.Fill{}, false
	}
	item := e.result.cached
	tokens := slices.Clip(a.tokens.Tokens)
	for _, tag := range a.addedTags(item) {
		token, usable := addedTokens[tag]
		if !usable {
			return l2.Fill{}, false
		}
		tokens = append(tokens, token)
	}
	stored := a.view.Item(e.key.keyInRedis(), e.encoded, e.key.ttlInRedis(item.ttl))
	stored.Tags = format.Tags{Names: item.Tags, Tokens: tokens}
	if item.absent {
		stored.Absent = true
		stored.StaleFor = 0
	}
	return l2.Fill{Claim: &e.key.lookup, Item: stored}, true
}

// addedTags returns those of item's tags that the request did not name.
func (a *attempt[T]) addedTags(item *cached[T]) []string { return item.Tags[len(a.request.tags):] }

// claimAddedTags returns the tokens of the tags that the loader added or inherited. It leaves out any under which nothing may be stored.
//
// They are read only now, after the load, so they may be newer than the value.
// Sync brings in the message of any invalidation that made them so.
func (a *attempt[T]) claimAddedTags(entries []entry[T], got *answer[T]) map[string]string {
	var added []string
	bytes := 0
	for i := range entries {
		if e := &entries[i]; e.to == toBothTiers {
			added = append(added, a.addedTags(e.result.cached)...)
			bytes += len(e.encoded)
		}
	}
	if len(added) == 0 {
		return nil
	}
	added = distinct(added)

	claimed, err := a.node.Store.ClaimTags(a.ctx, added, len(entries), bytes)
	//guard:added-tag-sync drop operand 2 -> read.TestSlowLoadLosesToATagThatItAdds
	if err != nil || a.node.Sync(a.ctx) != nil {
		return nil
	}
	tokens := make(map[string]string, len(added))
	for i, tag := range added {
		//guard:added-tag-stamp true -> read.TestSlowLoadLosesToATagThatItAdds
		if !a.node.Memory.TagsSuperseded(added[i:i+1], got.stamp) {
			tokens[tag] = claimed.Tokens[i]
		}
	}
	// A load that began during the invalidation may have read, from Redis, a part that this was about to remove.
	for read, token := range got.notes.Reads.All {
		//guard:added-tag-seen false -> read.TestLoadThatReadAnEntryUnderAnOldTagIsNotStored
		if read.Graph == &a.node.loads && token != "" && token != tokens[read.Tag] {
			delete(tokens, read.Tag)
		}
	}
	return tokens
}

// deliver puts the entries into L1, as far as they may be cached, and gives them to the callers either way.
func (a *attempt[T]) deliver(entries []entry[T], loadStamp l1.Stamp) {
	for i := range entries {
		e := &entries[i]
		switch e.to {
		case evictOld:
			//guard:decline-discards-l1 skip -> TestValueThatTheSourceHasReplacedIsNotServedStale
			a.node.Memory.Drop(e.key.key, loadStamp)
		case toL1, toBothTiers:
			a.view.putInL1(e.result.cached)
		}
		a.finish(e.key, e.result)
	}
	if a.isRefresh {
		a.node.Counters.Refreshes.Add(uint64(len(entries)))
	}
	a.flight.Wake()
}
