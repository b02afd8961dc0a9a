package l2

import (
	"github.com/gorgecache/gorge/internal/format"
	"github.com/gorgecache/gorge/internal/transport"
	"github.com/gorgecache/gorge/invalidation"
)

// RedisKey returns the key that holds the token of a name that needs no scan.
func (s *Store) RedisKey(n format.Name) string {
	if n.Kind == invalidation.KindTags {
		return s.names.tags + n.Text
	}
	return s.names.entries + n.Public().Text
}

// DropOp deletes keys and tags, and then publishes messages. On a sharded Redis it takes one name, and no message.
func (s *Store) DropOp(names []format.Name, messages [][]byte) *transport.Op {
	args := make([]any, 0, len(names)+len(messages)+3)
	for _, name := range names {
		args = append(args, s.RedisKey(name))
	}
	channel := ""
	if len(messages) > 0 {
		channel = s.addr.Load().shared
	}
	args = append(args, "PUBLISH", channel, s.cfg.Durable)
	for _, message := range messages {
		args = append(args, message)
	}
	op := run(dropScript, args...)
	op.MoreKeys = len(names) - 1
	return op
}

// CancelOp makes an undecided Add lose if it lands late. If the entry is still as the Add found it, it loses its token.
func (s *Store) CancelOp(add format.Name) *transport.Op {
	//guard:add-cancelled zero arg 3 -> write.TestAddThatLandsAfterItsReplayLoses
	return run(cancelScript, s.RedisKey(add), add.Text[:format.RevisionSize])
}

// PublishOp publishes a message by itself, and must be sent Pinned. If durable, it writes something for WAIT to wait for.
func (s *Store) PublishOp(message []byte, durable bool) *transport.Op {
	a := s.addr.Load()
	return run(dropScript, a.guard, a.publish, a.shared, durable && s.cfg.Durable, message)
}

// ProbeOp changes nothing, and shows whether the master of key could confirm a write.
func (s *Store) ProbeOp(key string) *transport.Op {
	return run(dropScript, s.names.guards+transport.SlotTag(transport.Slot(key)), "", "", s.cfg.Durable)
}
