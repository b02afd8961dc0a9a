package l2

import (
	"context"
	"strconv"
	"time"

	"github.com/gorgecache/gorge/internal/format"
	"github.com/gorgecache/gorge/internal/transport"
)

var (
	markScript  = script("mark")
	claimScript = script("claim")
)

// Homes returns, for each master, the slot in which all nodes keep their markers there, as text in braces.
// On Cluster it looks at every slot. It does not use the network.
func (s *Store) Homes() map[string]string {
	homes := make(map[string]string)
	for master, slot := range s.redis.Owners() {
		homes[master] = transport.SlotTag(slot)
	}
	// Clients that do not know of slots pick the same home as those that do.
	channel := s.slotTagOf(s.addr.Load())
	master, err := s.redis.Owner(channel)
	if err == nil {
		homes[master] = channel
	}
	return homes
}

// MarkOp counts one more write in this node's marker. Its reply is a format.Reading.
// It asks known only as it is written to a connection, since it may wait for one while its master is replaced.
func (s *Store) MarkOp(home string, known func() format.Position, sent time.Duration) *transport.Op {
	op := run(markScript, s.names.marker(home, s.id), s.names.clocks+home, knownGeneration(known), knownCount(known), int64(sent))
	op.MoreKeys = 1
	return op
}

// CheckOp is a MarkOp that also moves the clock, which the node last saw at seen, and sets the marker's Settled.
func (s *Store) CheckOp(home string, known func() format.Position, sent time.Duration, seen, settled format.RedisTime) *transport.Op {
	op := s.MarkOp(home, known, sent)
	op.Args = append(op.Args, int64(seen), int64(settled))
	return op
}

// These are arguments that go-redis asks for their text. String is what client hooks show.
type (
	knownGeneration func() format.Position
	knownCount      func() format.Position
)

func (k knownGeneration) String() string                 { return strconv.FormatInt(int64(k().Generation), 10) }
func (k knownGeneration) MarshalBinary() ([]byte, error) { return []byte(k.String()), nil }
func (k knownCount) String() string                      { return strconv.FormatInt(k().Count, 10) }
func (k knownCount) MarshalBinary() ([]byte, error)      { return []byte(k.String()), nil }

// Markers reads the markers of other nodes, and leaves out those that are missing.
func (s *Store) Markers(ctx context.Context, home string, nodes []format.NodeID) (map[format.NodeID]format.Marker, error) {
	ops := make([]*transport.Op, len(nodes))
	for i, node := range nodes {
		ops[i] = command("getex", s.names.marker(home, node))
	}
	s.redis.Do(ctx, transport.Heartbeat, ops...)
	markers := make(map[format.NodeID]format.Marker)
	for i, op := range ops {
		if op.Err != nil && !wrongType(op.Err) {
			return nil, op.Err
		}
		marker, ok := format.ParseMarker(op.Text())
		if ok {
			markers[nodes[i]] = marker
		}
	}
	return markers, nil
}

// RemoveMarkers deletes this node's markers. Those that it cannot reach expire.
func (s *Store) RemoveMarkers(ctx context.Context, homes []string) {
	var ops []*transport.Op
	for _, home := range homes {
		ops = append(ops, command("del", s.names.marker(home, s.id)))
	}
	s.redis.Do(ctx, transport.Heartbeat, ops...)
}

// An Office is something that one node at a time does after a master has lost writes.
type Office string

const (
	// Heir repairs the writes of nodes that are gone.
	Heir Office = "heir"
	// Witness remembers all the writes that were lost, so that no other node need warn of them.
	Witness Office = "witness"
)

// TakeOffice gives this node an office for life, or extends that. It reports false if another node has it.
func (s *Store) TakeOffice(ctx context.Context, home string, office Office, life time.Duration) (bool, error) {
	op := run(claimScript, s.names.offices+home+string(office), uint64(s.id), millis(life))
	s.redis.Do(ctx, transport.Heartbeat, op)
	return op.Int() != refused, op.Err
}

// IsHeld reports whether any node has an office.
func (s *Store) IsHeld(ctx context.Context, home string, office Office) (bool, error) {
	op := command("getex", s.names.offices+home+string(office))
	s.redis.Do(ctx, transport.Heartbeat, op)
	return op.Text() != "", op.Err
}
