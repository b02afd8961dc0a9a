package l2

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/gorgecache/gorge/internal/transport"
	"github.com/gorgecache/gorge/invalidation"
)

// An Item is a value to store under a key.
type Item struct {
	Key string
	Value
	// Stale is how long past its TTL the value is kept.
	Stale time.Duration
}

func (item *Item) life() time.Duration {
	if item.TTL == Forever {
		return Forever
	}
	return item.TTL + item.Stale
}

// store returns the Op for set.lua or add.lua, which publishes on channel unless that is "".
func (s *Store) store(script *transport.Script, item *Item, condition, channel string) *transport.Op {
	var message []byte
	if channel != "" {
		message = s.message(invalidation.KindKeys, item.Key)
	}
	body, checksum := item.encode()
	return run(script, s.names.entries+item.Key, condition, checksum, body, millis(item.TTL), millis(item.life()), channel, message)
}

var errOvertaken = errors.New("one Add after another overtook the Set")

// Set stores items under tags, as one write, and publishes their keys. The names are
// the keys of items, in order, and then any further keys, which are deleted.
func (s *Store) Set(ctx context.Context, names []Name, items []Item, tags []string) Report {
	if len(names) > 1 || s.redis.Clustered() || s.cfg.Durable {
		return s.set(ctx, names, items, tags)
	}
	// The commonest Set is two small round trips, and nothing is left to do once either has timed out.
	var report Report
	err := s.redis.Series(ctx, func(ctx context.Context) { report = s.set(ctx, names, items, tags) })
	if err != nil {
		return Report{Outcomes: []Outcome{{Name: names[0], Err: err}}, Err: err}
	}
	return report
}

func (s *Store) set(ctx context.Context, names []Name, items []Item, tags []string) Report {
	return s.attempt(ctx, First, names, len(names) == 1, func(a *attempt) {
		if a.setAll(ctx, items, tags) {
			//guard:rejected-set-invalidates skip -> TestSetThatCannotStoreStillInvalidates/single
			a.dropUnstored(ctx, names, len(items))
		}
	})
}

// setAll reports whether the attempt may go on.
func (a *attempt) setAll(ctx context.Context, items []Item, tags []string) bool {
	// A batch is small enough to be stored well within the life of its tickets.
	const batchSize = 2_000
	if len(items) == 0 {
		return a.begin(ctx)
	}
	for from := 0; from < len(items); from += batchSize {
		to := min(from+batchSize, len(items))
		outcomes := a.Outcomes[from:to]
		tickets, goesOn := a.drawTickets(ctx, items[from:to], tags)
		if !goesOn {
			return false
		}
		a.setBatch(ctx, items[from:to], tags, tickets, outcomes)
		if !slices.ContainsFunc(outcomes, func(o Outcome) bool { return o.Err == nil }) {
			a.fail(a.Outcomes[to:len(items)], outcomes[0].Err)
			break
		}
	}
	return true
}

// drawTickets begins the attempt, if it has not begun, and returns the ticketOps with their replies.
//
// The record must be open first. Else, between a page's ticket and the record, another node could delete
// the page and rebuild it from a part that is yet to be set. The page's store would lose, and leave it there.
func (a *attempt) drawTickets(ctx context.Context, items []Item, tags []string) (tickets []*transport.Op, goesOn bool) {
	// The record's master may not be the tickets'.
	//guard:record-before-other-masters skip -> TestSetManyDrawsItsTicketsAfterItsRecord/other_masters
	if a.store.redis.Clustered() && !a.begin(ctx) {
		return nil, false
	}
	opening := a.opening
	tickets = a.store.ticketOps(items, tags)
	goesOn = a.begin(ctx, tickets...)
	//guard:record-before-tickets-again skip -> TestSetManyDrawsItsTicketsAfterItsRecord/script_missing
	if goesOn && slices.ContainsFunc(opening, (*transport.Op).Resent) {
		tickets = a.store.ticketOps(items, tags)
		goesOn = a.begin(ctx, tickets...)
	}
	return tickets, goesOn
}

// ticketOps returns an Op that draws a ticket for each item, and then the claims of tags.
func (s *Store) ticketOps(items []Item, tags []string) []*transport.Op {
	ops := make([]*transport.Op, len(items), len(items)+2*len(tags))
	for i := range items {
		ops[i] = run(ticketScript, s.names.entries+items[i].Key, string(newPlaceholder(nobody)), s.hold)
		//guard:ticket-again skip -> TestResentClaimDoesNotReviveItsToken/single/ticket
		ops[i].Again = ticketAgain
	}
	return s.appendTagClaims(ops, tags)
}

// ticketAgain is claimAgain for ticket.lua.
func ticketAgain(op *transport.Op) {
	op.Args = slices.Clone(op.Args)
	op.Args[1] = string(newPlaceholder(nobody))
}

// setBatch stores items with the replies to their ticketOps.
func (a *attempt) setBatch(ctx context.Context, items []Item, tags []string, tickets []*transport.Op, outcomes []Outcome) {
	const maxRounds = 4
	tokens, err := a.store.takeTagClaims(ctx, tags, tickets[len(items):])
	if err != nil {
		a.fail(outcomes, err)
		return
	}
	var life time.Duration
	steps := make([]step, 0, len(items))
	for i := range items {
		item := &items[i]
		if tickets[i].Err != nil {
			a.fail(outcomes[i:i+1], tickets[i].Err)
			continue
		}
		item.Tags = tokens
		life = max(life, item.life())
		op := a.store.store(setScript, item, tickets[i].Text(), a.channel)
		steps = append(steps, step{op: op, outcomes: outcomes[i : i+1]})
	}
	for round := 0; round < maxRounds && len(steps) > 0; round++ {
		// An entry whose tag was not extended would end with it, long before its TTL, so that fails the stores too.
		a.take(ctx, steps, a.store.appendKeeps(nil, tags, life)...)
		steps = overtaken(steps)
	}
	for _, st := range steps {
		a.fail(st.outcomes, errOvertaken)
	}
}

// overtaken returns the stores to which set.lua gave a new ticket, ready to be sent with that.
func overtaken(steps []step) []step {
	var again []step
	for _, st := range steps {
		ticket := st.op.Text()
		if st.outcomes[0].Err == nil && ticket != "" {
			args := slices.Clone(st.op.Args)
			args[1] = ticket
			again = append(again, step{op: run(setScript, args...), outcomes: st.outcomes})
		}
	}
	return again
}

// dropUnstored deletes the keys that came without an item, and those for which
// the server had no room. A full server still deletes, so they need not wait for replay.
func (a *attempt) dropUnstored(ctx context.Context, names []Name, items int) {
	if a.silent {
		a.fail(a.Outcomes[items:], a.Err)
		return
	}
	steps := a.drops(names[items:], a.Outcomes[items:])
	for i, o := range a.Outcomes[:items] {
		if o.Err != nil && redis.IsOOMError(o.Err) {
			steps = append(steps, step{op: a.drop(names[i : i+1]), outcomes: a.Outcomes[i : i+1]})
		}
	}
	a.take(ctx, steps)
}

// Add stores item, whose tags have been claimed, if its key is still as claim found it.
// It leaves no mark, since a deletion cannot repair it.
func (s *Store) Add(ctx context.Context, claim *Reading, item *Item) (added bool, err error) {
	channel := s.inline()
	op := s.store(addScript, item, claim.header.revision(), channel)
	//guard:add-sent-once skip -> TestAddWhoseReplyIsLostClaimsNeitherOutcome/single
	op.Again = nil // a second run would take the first one's value for a rival's
	ops := s.appendKeeps([]*transport.Op{op}, item.Tags.Names, item.life())
	s.redis.Do(ctx, transport.Durable, ops...)
	err = cmp.Or(op.Err, firstError(ops[1:]))
	if err != nil || op.Int() == refused {
		return false, err
	}
	if channel == "" {
		err = s.publish(ctx, transport.Durable, invalidation.Keys(item.Key))
	}
	return err == nil, err
}
