package read

import (
	"context"
	"slices"

	"github.com/gorgecache/gorge/internal/l1"
	"github.com/gorgecache/gorge/internal/l2"
)

// A receipt is what Redis made of an entry.
type receipt struct {
	// refused is set if a write had overtaken the value.
	refused bool
	// tokens are those of all its tags, if it was sent.
	tokens []string
}

// store sends Redis the entries that are meant for it, and ends the leases of all.
// Redis takes a value only if the tokens of its key and its tags are still those that were read for it.
func (a *attempt[T]) store(loaded *entries[T]) []receipt {
	receipts := make([]receipt, len(loaded.list))
	if a.node.Store == nil {
		return receipts
	}
	a.storing = loaded
	addedTokens := a.claimAddedTags(loaded)

	fills := make([]l2.Fill, 0, len(receipts))
	filled := make([]*receipt, 0, len(receipts))
	var unstored, outdated []string
	for i := range loaded.list {
		e := &loaded.list[i]
		fill, ok := a.fillFor(e, addedTokens)
		switch {
		case ok:
			fills = append(fills, fill)
			filled = append(filled, &receipts[i])
		case !a.holds(e.key):
		case e.to == noLonger:
			outdated = append(outdated, e.key.key())
		default:
			unstored = append(unstored, e.key.key())
		}
	}
	if len(fills) > 0 {
		a.askRedis(func(ctx context.Context) { a.node.Store.Fill(ctx, fills, a.holder) })
	}
	for i := range fills {
		*filled[i] = receipt{refused: fills[i].Superseded, tokens: fills[i].Tags.Tokens}
	}
	a.release(unstored, false)
	//guard:release-on-decline skip -> read.TestWaiterIsWokenHoweverTheLoadEnds/declines
	//guard:decline-discards-l2 false arg 2 -> TestValueThatTheSourceHasReplacedDoesNotStandIn
	a.release(outdated, true)
	return receipts
}

func (a *attempt[T]) fillFor(e *entry[T], addedTokens map[string]string) (l2.Fill, bool) {
	if e.to != inBothTiers {
		return l2.Fill{}, false
	}
	r := e.result.record
	tokens := slices.Clip(a.tokens.Tokens)
	for _, tag := range a.addedTags(r) {
		token, usable := addedTokens[tag]
		if !usable {
			return l2.Fill{}, false
		}
		tokens = append(tokens, token)
	}
	item := a.view.Item(r.Key, e.encoded, r.ttl)
	item.Tags = l2.Tags{Names: r.Tags, Tokens: tokens}
	if r.absent {
		item.Absent = true
		item.Stale = 0
	}
	return l2.Fill{Claim: &e.key.reading, Item: item}, true
}

// addedTags returns those of r's tags that the request did not name.
func (a *attempt[T]) addedTags(r *record[T]) []string { return r.Tags[len(a.request.tags):] }

// claimAddedTags returns the tokens of the tags that the loader added. It leaves out any under which nothing may be stored.
//
// They are read only now, after the load, so they may be newer than the value.
// Sync brings in the message of any invalidation that made them so.
func (a *attempt[T]) claimAddedTags(loaded *entries[T]) map[string]string {
	var tokens map[string]string
	var added []string
	for i := range loaded.list {
		if loaded.list[i].to != inBothTiers {
			continue
		}
		for _, tag := range a.addedTags(loaded.list[i].result.record) {
			if tokens == nil {
				tokens = make(map[string]string)
			}
			if _, listed := tokens[tag]; !listed {
				tokens[tag] = ""
				added = append(added, tag)
			}
		}
	}
	if len(added) == 0 {
		return nil
	}

	claimed, err := a.node.Store.ClaimTags(a.ctx, added)
	//guard:added-tag-sync drop operand 2 -> read.TestSlowLoadLosesToATagThatItAdds
	if err != nil || a.node.Sync(a.ctx) != nil {
		return nil
	}
	for i, tag := range added {
		tokens[tag] = claimed.Tokens[i]
		// A load that began during the invalidation may have read, from Redis, an entry that it was about to remove.
		seen, wasSeen := loaded.seen[tag]
		//guard:added-tag-seen false -> read.TestLoadThatReadAnEntryUnderAnOldTagIsNotStored
		readAnOlderToken := wasSeen && seen != claimed.Tokens[i]
		//guard:added-tag-stamp drop operand 2 -> read.TestSlowLoadLosesToATagThatItAdds
		if readAnOlderToken || a.node.Memory.TagsSuperseded(added[i:i+1], loaded.loadStamp) {
			delete(tokens, tag)
		}
	}
	return tokens
}

// deliver puts the entries into L1, as far as they may be cached, and gives them to the callers either way.
func (a *attempt[T]) deliver(loaded *entries[T], receipts []receipt) {
	a.storing = nil
	a.handOut(loaded, receipts)
	for i := range loaded.list {
		a.forget(loaded.list[i].key)
	}
}

// handOut is the part of deliver that any goroutine may do. The receipts are nil if Redis has not answered.
func (a *attempt[T]) handOut(loaded *entries[T], receipts []receipt) {
	a.decode(loaded)
	loaded.handedOut.Do(func() {
		for i := range loaded.list {
			var receipt receipt
			if receipts != nil {
				receipt = receipts[i]
			}
			a.handOutOne(&loaded.list[i], receipt, loaded.loadStamp)
		}
		if a.refreshing {
			a.node.Counters.Refreshes.Add(uint64(len(loaded.list)))
		}
		a.flight.Wake()
	})
}

func (a *attempt[T]) handOutOne(e *entry[T], receipt receipt, loadStamp l1.Stamp) {
	got := e.result
	switch {
	case e.to == noLonger:
		//guard:decline-discards-l1 skip -> TestValueThatTheSourceHasReplacedDoesNotStandIn
		a.node.Memory.Drop(got.record.Key, loadStamp)
	case e.to != nowhere && !receipt.refused:
		a.view.keep(got.record)
	}
	if receipt.tokens != nil {
		got.tokens = receipt.tokens
	}
	a.publish(e.key.index, got)
}
