package l2

import (
	"context"
	"time"

	"github.com/gorgecache/gorge/internal/format"
	"github.com/gorgecache/gorge/internal/transport"
)

var markScript = script("mark")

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
	op := run(markScript, s.names.marker(home, s.id), s.names.clocks+home, knownPosition(known), int64(sent))
	op.MoreKeys = 1
	return op
}

// CheckOp turns a MarkOp into one that also moves the clock, which the node last saw at seen, and sets the marker's Settled and Interval.
func CheckOp(mark *transport.Op, seen, settled format.RedisTime, interval time.Duration) *transport.Op {
	mark.Args = append(mark.Args, int64(seen), int64(settled), int64(interval))
	return mark
}

// knownPosition is an argument that go-redis asks for its text. String is what client hooks show.
type knownPosition func() format.Position

func (k knownPosition) MarshalBinary() ([]byte, error) { return k().Text(), nil }
func (k knownPosition) String() string                 { return string(k().Text()) }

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

// EndMarkers lets this node's markers expire after life, which may be 0. Those that it cannot reach last a day.
func (s *Store) EndMarkers(ctx context.Context, homes []string, life time.Duration) {
	var ops []*transport.Op
	for _, home := range homes {
		ops = append(ops, command("pexpire", s.names.marker(home, s.id), life.Milliseconds()))
	}
	s.redis.Do(ctx, transport.Heartbeat, ops...)
}
