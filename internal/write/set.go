package write

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/gorgecache/gorge/internal/l2"
	"github.com/gorgecache/gorge/internal/ledger"
	"github.com/gorgecache/gorge/internal/stats"
	"github.com/gorgecache/gorge/internal/transport"
	"github.com/gorgecache/gorge/invalidation"
)

var (
	errOvertaken       = errors.New("one Add or Update after another overtook the Set")
	errOvertakenUnseen = errors.New("the Set's reply was lost, and another write of the key has come since")
)

// Set stores items under tags. The rejected keys, whose values cannot be stored, are invalidated with them.
func (w *Writer) Set(ctx context.Context, observer stats.Observer, items []l2.Item, rejected, tags []string) error {
	keys := make([]string, len(items), len(items)+len(rejected))
	bytes := 0
	for i := range items {
		keys[i] = items[i].Key
		bytes += len(items[i].Payload)
	}
	grace := w.grace() + w.redis.ExtraTime(2*len(items), bytes) // each item takes two commands
	if ctx.Err() != nil {
		//guard:set-follows-its-callers-delete skip -> TestSetAfterADeleteUnderTheSameEndedContextStores
		w.awaitReplay(keys, tags)
	}
	changes := []invalidation.Change{invalidation.Keys(append(keys, rejected...)...)}
	send := func(ctx context.Context, results []ledger.NameResult) report { return w.set(ctx, results, items, tags) }
	return w.write(ctx, request{changes: changes, cause: ledger.BySet, grace: grace, observer: observer, send: send, enqueue: w.enqueue})
}

// awaitReplay waits briefly until no queued write covers keys or tags. A Delete under a
// context that has ended is queued, and its replay would remove the value that the same caller sets next.
func (w *Writer) awaitReplay(keys, tags []string) {
	ctx, cancel := context.WithTimeout(w.cfg.Life, w.grace())
	defer cancel()
	isCovered := func(key string) bool { return w.ledger.Queue.Covers(key, tags) }
	for began := w.cfg.Memory.Now(); slices.ContainsFunc(keys, isCovered); {
		if !w.pauseForReplay(ctx, began) {
			return
		}
	}
}

// A setWrite is the part of a redisWrite that only a Set has.
type setWrite struct {
	*redisWrite
	items []l2.Item
	tags  []string
	// displaced are the items that found another key in place of the one that gave out their ticket.
	displaced []ledger.NameResult
}

// set makes one attempt at a Set. The write has the keys of items, in order, and then any further keys, which are deleted.
//
// It takes two round trips: one draws a ticket for each key, and one stores with it. A Delete of a missing key leaves
// no trace, so only a ticket drawn beforehand can stop a store that arrives after that Delete.
func (w *Writer) set(ctx context.Context, results []ledger.NameResult, items []l2.Item, tags []string) report {
	messageGaps, began := w.messageGaps.Load(), time.Now()
	var s setWrite
	result := w.try(ctx, firstTry, results, len(results) == 1, func(rw *redisWrite) {
		s = setWrite{redisWrite: rw, items: items, tags: tags}
		if s.storeAll(ctx) {
			//guard:rejected-set-invalidates skip -> TestSetThatCannotStoreStillInvalidates
			s.deleteUnstored(ctx)
		}
	})

	// Usually a displaced item has lost to a later deletion. But if the master was replaced between its ticket and its
	// store, the other key may be an older one that has come back.
	//guard:set-across-a-failover false -> TestASetWhoseTicketIsLostLeavesNoOldValue
	if len(s.displaced) > 0 && result.isConfirmed() && w.masterMayBeNew(ctx, messageGaps, began) {
		removal := w.remove(ctx, firstTry, s.displaced)
		result.marks = append(result.marks, removal.marks...)
		result.err = cmp.Or(result.err, removal.err)
		for i := range result.results {
			if removal.err != nil {
				result.results[i] = ledger.NameResult{Name: results[i].Name, Err: removal.err}
			}
		}
	}
	return result
}

// masterMayBeNew reports whether one may have been replaced since began, when the node had counted so many gaps in its messages.
// A new master ends the subscription. A shard without the channel that only restarts does not, but it takes time.
func (w *Writer) masterMayBeNew(ctx context.Context, messageGaps uint64, began time.Time) bool {
	const shortestRestart = 250 * time.Millisecond
	//guard:set-across-a-restart false -> TestSetAcrossTheRestartOfAnotherShardLeavesNoOldValue/cluster
	if w.redis.IsSharded() && time.Since(began) > shortestRestart {
		return true
	}
	return w.listener.Sync(ctx) != nil || w.messageGaps.Load() != messageGaps
}

// storeAll reports whether the attempt may go on.
func (s *setWrite) storeAll(ctx context.Context) bool {
	// A batch is small enough to be stored well within the life of its tickets.
	const batchSize = 2_000
	if len(s.items) == 0 {
		return s.open(ctx)
	}
	for from := 0; from < len(s.items); from += batchSize {
		to := min(from+batchSize, len(s.items))
		results := s.results[from:to]
		tickets, goesOn := s.drawTickets(ctx, s.items[from:to])
		if !goesOn {
			return false
		}
		s.storeBatch(ctx, s.items[from:to], tickets, results)
		if !slices.ContainsFunc(results, func(r ledger.NameResult) bool { return r.Err == nil }) {
			s.fail(s.results[to:len(s.items)], results[0].Err)
			break
		}
	}
	return true
}

// drawTickets opens the attempt, if it is not open, and returns the TicketOps with their replies.
//
// The record must be open first. Else, between a page's ticket and the record, another node could delete
// the page and rebuild it from a part that is yet to be set. The page's store would lose, and leave it there.
func (s *setWrite) drawTickets(ctx context.Context, items []l2.Item) (tickets []*transport.Op, goesOn bool) {
	// The record's master may not be the tickets'.
	//guard:record-before-other-masters skip -> TestSetManyDrawsItsTicketsOnOtherMastersAfterItsRecord
	if s.redis.IsSharded() && !s.open(ctx) {
		return nil, false
	}
	opening := s.opening
	tickets = s.store.TicketOps(items, s.tags)
	goesOn = s.open(ctx, tickets...)
	//guard:record-before-tickets-again skip -> TestSetManyDrawsItsTicketsAfterItsRecord/script_missing
	if goesOn && slices.ContainsFunc(opening, (*transport.Op).WasResent) {
		tickets = s.store.TicketOps(items, s.tags)
		goesOn = s.open(ctx, tickets...)
	}
	return tickets, goesOn
}

// storeBatch stores items with the replies to their TicketOps.
func (s *setWrite) storeBatch(ctx context.Context, items []l2.Item, tickets []*transport.Op, results []ledger.NameResult) {
	const maxRounds = 4
	tokens, err := s.store.TagTokens(ctx, s.tags, tickets[len(items):])
	if err != nil {
		s.fail(results, err)
		return
	}
	message := s.messageForScript()
	var life time.Duration
	steps := make([]step, 0, len(items))
	for i := range items {
		item := &items[i]
		if tickets[i].Err != nil {
			s.fail(results[i:i+1], tickets[i].Err)
			continue
		}
		item.Tags = tokens
		life = max(life, item.Life())
		steps = append(steps, step{s.store.SetOp(item, tickets[i].Text(), message), results[i : i+1]})
	}
	for round := 0; round < maxRounds && len(steps) > 0; round++ {
		// An entry whose tag was not extended would end with it, long before its TTL, so that fails the stores too.
		s.sendSteps(ctx, steps, s.store.ExtendTagOps(s.tags, life)...)
		steps = s.collectReplies(steps)
	}
	for _, st := range steps {
		s.fail(st.results, errOvertaken)
	}
}

// collectReplies notes the stores that were displaced, and returns those that have been overtaken, ready to be sent again.
func (s *setWrite) collectReplies(steps []step) (again []step) {
	for _, st := range steps {
		retry := l2.RetryOvertakenSet(st.op)
		switch {
		case st.results[0].Err != nil:
		// Its first run may have stored the value, and a Take have given that out. Stored again, it could be taken twice.
		//guard:set-stores-once false -> TestSetWhoseReplyIsLostIsNotTakenTwice
		case retry != nil && st.op.MayHaveRunBefore():
			s.fail(st.results, errOvertakenUnseen)
		case retry != nil:
			again = append(again, step{retry, st.results})
		case l2.FoundAnotherKey(st.op):
			s.displaced = append(s.displaced, ledger.NameResult{Name: st.results[0].Name})
		}
	}
	return again
}

// deleteUnstored deletes the keys that came without an item, and those for which
// the server had no room. A full server still deletes, so they need not wait for replay.
func (s *setWrite) deleteUnstored(ctx context.Context) {
	stored, rejected := s.results[:len(s.items)], s.results[len(s.items):]
	if s.isMasterUnreachable {
		s.fail(rejected, s.err)
		return
	}
	steps := s.deleteSteps(rejected)
	for i, r := range stored {
		if r.Err != nil && redis.IsOOMError(r.Err) {
			steps = append(steps, s.deleteSteps(stored[i:i+1])...)
		}
	}
	s.sendSteps(ctx, steps)
}
