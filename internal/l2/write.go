package l2

import (
	"slices"

	"github.com/gorgecache/gorge/internal/format"
	"github.com/gorgecache/gorge/internal/transport"
	"github.com/gorgecache/gorge/internal/ttl"
)

// This file has the commands that writes are made of. Package write sends them, since it puts a mark behind each pipeline.

// DeleteOp deletes keys and tags, and then publishes messages. On a sharded Redis it takes one name, and no message.
func (s *Store) DeleteOp(names []format.Name, messages [][]byte) *transport.Op {
	args := make([]any, 0, len(names)+len(messages)+3)
	for _, name := range names {
		args = append(args, s.Keys.Of(name))
	}
	args = append(args, "PUBLISH", s.channelIf(len(messages) > 0), s.Redis.WaitsForReplicas())
	for _, message := range messages {
		args = append(args, message)
	}
	op := deleteScript.Op(args...)
	op.MoreKeys = len(names) - 1
	return op
}

// ProbeOp changes nothing, and shows whether the master of a slot, which is text in braces, could confirm a write.
func (s *Store) ProbeOp(slot string) *transport.Op {
	//guard:scan-writes-before-wait false arg 4 -> TestWriteThatFindsNothingStillWritesBeforeItWaits/cluster
	return deleteScript.Op(s.Keys.Unused(slot), "", "", s.Redis.WaitsForReplicas())
}

// TicketOps returns an Op that draws a ticket for each item, and then the claims of tags, which are for TagTokens.
func (s *Store) TicketOps(items []Item, tags []string) []*transport.Op {
	bytes := 0
	for i := range items {
		bytes += len(items[i].Payload)
	}
	life := s.lifeForBatch(s.tokenLife(), len(items), bytes)
	ops := make([]*transport.Op, len(items))
	for i := range items {
		ops[i] = ticketScript.Op(s.Keys.Entry(items[i].Key), NewID(), ttl.Millis(life))
		//guard:ticket-again skip -> TestResentClaimDoesNotReviveItsToken/single/ticket
		ops[i].BeforeResend = renewTicketLineage
	}
	return append(ops, s.tagClaimOps(tags, life)...)
}

// renewTicketLineage is renewClaimToken for ticket.lua.
func renewTicketLineage(op *transport.Op) {
	op.Args = slices.Clone(op.Args)
	op.Args[1] = NewID()
}

// SetOp stores item with its ticket, and publishes message unless that is nil.
func (s *Store) SetOp(item *Item, ticket string, message []byte) *transport.Op {
	return s.valueOp(setScript, item, ticket, message)
}

// RetryOvertakenSet returns nil, unless an Add, a Take or an Update has overtaken a SetOp. It then returns the same with a new ticket.
func RetryOvertakenSet(set *transport.Op) *transport.Op {
	ticket := set.Text()
	if ticket == "" {
		return nil
	}
	args := slices.Clone(set.Args)
	args[1] = ticket
	return setScript.Op(args...)
}

// FoundAnotherKey reports whether a SetOp stored nothing because the key is not the one that gave out its ticket.
func FoundAnotherKey(set *transport.Op) bool {
	const anotherKey = 2
	return set.Int() == anotherKey
}

// AddOp stores item if its key is still as claim found it, and then replies 1. It publishes message unless that is nil.
func (s *Store) AddOp(item *Item, claim *Lookup, message []byte) *transport.Op {
	return sentOnce(s.valueOp(addScript, item, claim.Header.Revision(), message))
}

// CancelOp makes an undecided Add, Take or Update lose if it arrives late. If the entry
// is still as that write found it, it loses its token, and with that any live value.
func (s *Store) CancelOp(undecided format.Name) *transport.Op {
	seen, key := undecided.SplitUndecided()
	if undecided.Kind == format.UndecidedChange {
		//guard:change-cancelled zero arg 2 -> write.TestChangeThatLandsAfterItsReplayLoses/Update
		return s.takeOp(key, seen, "", nil)
	}
	//guard:add-cancelled zero arg 2 -> write.TestAddThatLandsAfterItsReplayLoses
	return cancelScript.Op(s.Keys.Entry(key), seen)
}

func (s *Store) valueOp(script *transport.Script, item *Item, condition string, message []byte) *transport.Op {
	body, checksum := item.Encode()
	return script.Op(s.Keys.Entry(item.Key), condition, checksum, body, ttl.Millis(item.TTL), ttl.Millis(item.Life()), s.channelIf(message != nil), message)
}

// channelIf returns the channel for a script that publishes, and "" for one that does not.
func (s *Store) channelIf(publishes bool) string {
	if !publishes {
		return ""
	}
	return s.Channel.address.Load().Shared
}
