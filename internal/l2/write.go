package l2

import (
	"context"
	"slices"
	"time"

	"github.com/gorgecache/gorge/internal/format"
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

// Life is how long Redis keeps the item.
func (item *Item) Life() time.Duration {
	if item.TTL == Forever {
		return Forever
	}
	return item.TTL + item.Stale
}

// storeOp returns the Op for set.lua or add.lua, which publishes message unless that is nil.
func (s *Store) storeOp(script *transport.Script, item *Item, condition string, message []byte) *transport.Op {
	channel := ""
	if message != nil {
		channel = s.addr.Load().shared
	}
	body, checksum := item.encode()
	return run(script, s.names.entries+item.Key, condition, checksum, body, millis(item.TTL), millis(item.Life()), channel, message)
}

// TicketOps returns an Op that draws a ticket for each item, and then the claims of tags, which are for TakeTagClaims.
func (s *Store) TicketOps(items []Item, tags []string) []*transport.Op {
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

// SetOp stores item with its ticket, and publishes message unless that is nil.
func (s *Store) SetOp(item *Item, ticket string, message []byte) *transport.Op {
	return s.storeOp(setScript, item, ticket, message)
}

// SetAgain returns nil, unless an Add has overtaken a SetOp. It then returns the same with a new ticket.
func SetAgain(set *transport.Op) *transport.Op {
	ticket := set.Text()
	if ticket == "" {
		return nil
	}
	args := slices.Clone(set.Args)
	args[1] = ticket
	return run(setScript, args...)
}

// FoundAnotherKey reports whether a SetOp stored nothing because the key is not the one that gave out its ticket.
func FoundAnotherKey(set *transport.Op) bool {
	const anotherKey = 2
	return set.Int() == anotherKey
}

// Add stores item, whose tags have been claimed, if its key is still as claim found it.
// It leaves no mark, since a deletion cannot repair it.
func (s *Store) Add(ctx context.Context, claim *Reading, item *Item) (added bool, err error) {
	var message []byte
	if s.inline() != "" {
		message = s.notice(invalidation.KindKeys, item.Key)
	}
	op := s.storeOp(addScript, item, claim.header.revision(), message)
	//guard:add-sent-once skip -> write.TestAddWhoseReplyIsLostClaimsNeitherOutcome
	op.Again = nil // a second run would take the first one's value for a rival's
	ops := s.AppendKeeps([]*transport.Op{op}, item.Tags.Names, item.Life())
	s.redis.Do(ctx, transport.Durable, ops...)
	err = transport.FirstError(ops)
	if err != nil || op.Int() == refused {
		return false, err
	}
	if message == nil {
		err = s.publish(ctx, transport.Durable, format.Notice, invalidation.Keys(item.Key))
	}
	return err == nil, err
}

// UndecidedAdd names an Add, made after claim, that may have run or may run still.
func UndecidedAdd(claim *Reading) format.Name {
	return format.Name{Kind: format.UndecidedAdd, Text: claim.header.revision() + claim.Key}
}
