package l2

import (
	"context"

	"github.com/gorgecache/gorge/internal/format"
	"github.com/gorgecache/gorge/internal/transport"
	"github.com/gorgecache/gorge/internal/ttl"
)

// This file has the commands of Take and Update. Each replies 1 if the key still held the value
// that was found, and then publishes its message, unless that is nil.

// TakeOp removes the value that was found.
func (s *Store) TakeOp(found *Lookup, message []byte) *transport.Op {
	return sentOnce(s.takeOp(found.Key, found.Header.Token(), found.Header.Checksum(), message))
}

// UpdateOp puts value in the place of the one that was found, with that one's tags and expiry.
func (s *Store) UpdateOp(found *Lookup, value format.Value, message []byte) *transport.Op {
	value.TTL = found.Value.TTL
	value.Tags = found.Value.Tags
	body, checksum := value.Encode()
	return sentOnce(updateScript.Op(s.Keys.Entry(found.Key), string(found.Header), checksum, body, s.channelIf(message != nil), message))
}

// sentOnce keeps op from running a second time, when it would take its own change for a rival's.
func sentOnce(op *transport.Op) *transport.Op {
	//guard:add-sent-once skip -> write.TestAddWhoseReplyIsLostClaimsNeitherOutcome
	//guard:change-sent-once skip -> write.TestUpdateWhoseReplyIsLostIsAppliedOnce
	op.BeforeResend = nil
	return op
}

func (s *Store) takeOp(key, token, checksum string, message []byte) *transport.Op {
	return takeScript.Op(s.Keys.Entry(key), token, checksum, ttl.Millis(s.tokenLife()), s.channelIf(message != nil), message)
}

// TagsHold reports whether all of tags still have their tokens.
func (s *Store) TagsHold(ctx context.Context, tags format.Tags) (bool, error) {
	if len(tags.Names) == 0 {
		return true, nil
	}
	var reads tagReads
	reads.add(s.Keys, tags.Names...)
	s.Redis.Do(ctx, 0, reads.ops...)
	hasChanged, err := reads.check(tags)
	return !hasChanged && err == nil, err
}
