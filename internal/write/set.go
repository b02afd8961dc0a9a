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
	"github.com/gorgecache/gorge/internal/transport"
	"github.com/gorgecache/gorge/invalidation"
)

var errOvertaken = errors.New("one Add after another overtook the Set")

// Set stores items under tags. The rejected keys, whose values cannot be stored, are invalidated with them.
func (w *Writer) Set(ctx context.Context, observe Observe, items []l2.Item, rejected, tags []string) error {
	keys := make([]string, len(items), len(items)+len(rejected))
	for i := range items {
		keys[i] = items[i].Key
	}
	changes := []invalidation.Change{invalidation.Keys(append(keys, rejected...)...)}
	send := func(ctx context.Context, write []ledger.Outcome) report { return w.store(ctx, write, items, tags) }
	return w.write(ctx, request{changes: changes, cause: ledger.BySet, observe: observe, send: send, keep: w.enqueue})
}

// A storing is the part of an attempt that only a Set has.
type storing struct {
	*attempt
	items []l2.Item
	tags  []string
	// displaced are the items that found another key in place of the one that gave out their ticket.
	displaced []ledger.Outcome
}

// store makes one attempt at a Set. The write has the keys of items, in order, and then any further keys, which are deleted.
func (w *Writer) store(ctx context.Context, write []ledger.Outcome, items []l2.Item, tags []string) report {
	gaps, began := w.gaps.Load(), time.Now()
	var result report
	var s storing
	try := func(ctx context.Context) {
		result = w.try(ctx, firstTry, write, len(write) == 1, func(a *attempt) {
			s = storing{attempt: a, items: items, tags: tags}
			if s.storeAll(ctx) {
				//guard:rejected-set-invalidates skip -> TestSetThatCannotStoreStillInvalidates
				s.dropUnstored(ctx)
			}
		})
	}
	if len(write) > 1 || w.cfg.Redis.Clustered() || w.cfg.Redis.WaitsForReplicas() {
		try(ctx)
	} else if err := w.cfg.Redis.Series(ctx, try); err != nil {
		// The commonest Set is two small round trips, and nothing is left to do once either has timed out.
		return report{outcomes: []ledger.Outcome{{Name: write[0].Name, Err: err}}, err: err}
	}

	// Usually a displaced item has lost to a later deletion. But if the master was replaced between its ticket and its
	// store, the other key may be an older one that has come back.
	//guard:set-across-a-failover false -> TestASetWhoseTicketIsLostLeavesNoOldValue
	if len(s.displaced) > 0 && result.isConfirmed() && w.masterMayBeNew(ctx, gaps, began) {
		removal := w.remove(ctx, firstTry, s.displaced)
		result.marks = append(result.marks, removal.marks...)
		result.err = cmp.Or(result.err, removal.err)
		for i := range result.outcomes {
			if removal.err != nil {
				result.outcomes[i] = ledger.Outcome{Name: write[i].Name, Err: removal.err}
			}
		}
	}
	return result
}

// masterMayBeNew reports whether one may have been replaced since the node had counted gaps, at began.
// A new master ends the subscription. A shard without the channel that only restarts does not, but it takes time.
func (w *Writer) masterMayBeNew(ctx context.Context, gaps uint64, began time.Time) bool {
	const shortestRestart = 250 * time.Millisecond
	//guard:set-across-a-restart false -> TestSetAcrossTheRestartOfAnotherShardLeavesNoOldValue/cluster
	if w.cfg.Redis.Clustered() && time.Since(began) > shortestRestart {
		return true
	}
	return w.cfg.Listener.Sync(ctx) != nil || w.gaps.Load() != gaps
}

// storeAll reports whether the attempt may go on.
func (s *storing) storeAll(ctx context.Context) bool {
	// A batch is small enough to be stored well within the life of its tickets.
	const batchSize = 2_000
	if len(s.items) == 0 {
		return s.open(ctx)
	}
	for from := 0; from < len(s.items); from += batchSize {
		to := min(from+batchSize, len(s.items))
		outcomes := s.outcomes[from:to]
		tickets, goesOn := s.drawTickets(ctx, s.items[from:to])
		if !goesOn {
			return false
		}
		s.storeBatch(ctx, s.items[from:to], tickets, outcomes)
		if !slices.ContainsFunc(outcomes, func(o ledger.Outcome) bool { return o.Err == nil }) {
			s.fail(s.outcomes[to:len(s.items)], outcomes[0].Err)
			break
		}
	}
	return true
}

// drawTickets opens the attempt, if it is not open, and returns the TicketOps with their replies.
//
// The record must be open first. Else, between a page's ticket and the record, another node could delete
// the page and rebuild it from a part that is yet to be set. The page's store would lose, and leave it there.
func (s *storing) drawTickets(ctx context.Context, items []l2.Item) (tickets []*transport.Op, goesOn bool) {
	// The record's master may not be the tickets'.
	//guard:record-before-other-masters skip -> TestSetManyDrawsItsTicketsOnOtherMastersAfterItsRecord
	if s.cfg.Redis.Clustered() && !s.open(ctx) {
		return nil, false
	}
	opening := s.opening
	tickets = s.cfg.Store.TicketOps(items, s.tags)
	goesOn = s.open(ctx, tickets...)
	//guard:record-before-tickets-again skip -> TestSetManyDrawsItsTicketsAfterItsRecord/script_missing
	if goesOn && slices.ContainsFunc(opening, (*transport.Op).Resent) {
		tickets = s.cfg.Store.TicketOps(items, s.tags)
		goesOn = s.open(ctx, tickets...)
	}
	return tickets, goesOn
}

// storeBatch stores items with the replies to their TicketOps.
func (s *storing) storeBatch(ctx context.Context, items []l2.Item, tickets []*transport.Op, outcomes []ledger.Outcome) {
	const maxRounds = 4
	tokens, err := s.cfg.Store.TakeTagClaims(ctx, s.tags, tickets[len(items):])
	if err != nil {
		s.fail(outcomes, err)
		return
	}
	var message []byte
	if s.isOneScript {
		message = s.messagesFor(outcomes)[0]
	}
	var life time.Duration
	steps := make([]step, 0, len(items))
	for i := range items {
		item := &items[i]
		if tickets[i].Err != nil {
			s.fail(outcomes[i:i+1], tickets[i].Err)
			continue
		}
		item.Tags = tokens
		life = max(life, item.Life())
		steps = append(steps, step{s.cfg.Store.SetOp(item, tickets[i].Text(), message), outcomes[i : i+1]})
	}
	for round := 0; round < maxRounds && len(steps) > 0; round++ {
		// An entry whose tag was not extended would end with it, long before its TTL, so that fails the stores too.
		s.take(ctx, steps, s.cfg.Store.AppendKeeps(nil, s.tags, life)...)
		steps = s.review(steps)
	}
	for _, st := range steps {
		s.fail(st.outcomes, errOvertaken)
	}
}

// review notes the stores that were displaced, and returns those that an Add has overtaken, ready to be sent again.
func (s *storing) review(steps []step) (again []step) {
	for _, st := range steps {
		retry := l2.SetAgain(st.op)
		switch {
		case st.outcomes[0].Err != nil:
		case retry != nil:
			again = append(again, step{retry, st.outcomes})
		case l2.FoundAnotherKey(st.op):
			s.displaced = append(s.displaced, ledger.Outcome{Name: st.outcomes[0].Name})
		}
	}
	return again
}

// dropUnstored deletes the keys that came without an item, and those for which
// the server had no room. A full server still deletes, so they need not wait for replay.
func (s *storing) dropUnstored(ctx context.Context) {
	stored, rejected := s.outcomes[:len(s.items)], s.outcomes[len(s.items):]
	if s.isSilent {
		s.fail(rejected, s.err)
		return
	}
	steps := s.dropSteps(rejected)
	for i, o := range stored {
		if o.Err != nil && redis.IsOOMError(o.Err) {
			steps = append(steps, s.dropSteps(stored[i:i+1])...)
		}
	}
	s.take(ctx, steps)
}
