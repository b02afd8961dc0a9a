package l2

import (
	"context"
	"time"

	"github.com/gorgecache/gorge/internal/format"
	"github.com/gorgecache/gorge/internal/transport"
	"github.com/gorgecache/gorge/internal/ttl"
)

// Markers are the keys by which nodes learn that Redis has lost writes, and agree on who repairs them.
// Each master keeps them in one slot, its home, which is given as text in braces.
type Markers struct {
	redis   *transport.Transport
	keys    format.Keys
	channel *Channel
}

// Homes returns each master's. On Cluster it looks at every slot. It does not use the network.
func (m Markers) Homes() map[string]string {
	homes := make(map[string]string)
	for master, slot := range m.redis.Owners() {
		homes[master] = format.SlotTag(slot)
	}
	// Clients that do not know of slots pick the same home as those that do.
	master, err := m.redis.Owner(m.channel.Slot())
	if err == nil {
		homes[master] = m.channel.Slot()
	}
	return homes
}

// MarkOp counts one more write in this node's marker. Its reply is a format.MarkReply.
// It asks known only as it is written to a connection, since it may wait for one while its master is replaced.
func (m Markers) MarkOp(home string, known func() format.Position, sent time.Duration) *transport.Op {
	op := markScript.Op(m.keys.Marker(home, m.channel.ID), m.keys.Clock(home), knownPosition(known), int64(sent))
	op.MoreKeys = 1
	return op
}

// CheckOp turns a MarkOp into one that also moves the clock, which the node last saw at seen, and sets the marker's Repaired and Interval.
func CheckOp(mark *transport.Op, seen, repaired format.RedisTime, interval time.Duration) *transport.Op {
	mark.Args = append(mark.Args, int64(seen), int64(repaired), int64(interval))
	return mark
}

// knownPosition is an argument that go-redis asks for its text. String is what client hooks show.
type knownPosition func() format.Position

func (k knownPosition) MarshalBinary() ([]byte, error) { return k().Text(), nil }
func (k knownPosition) String() string                 { return string(k().Text()) }

// Read returns the markers of other nodes, and leaves out those that are missing.
func (m Markers) Read(ctx context.Context, home string, nodes []format.NodeID) (map[format.NodeID]format.Marker, error) {
	ops := make([]*transport.Op, len(nodes))
	for i, node := range nodes {
		ops[i] = transport.Command("getex", m.keys.Marker(home, node))
	}
	m.redis.Do(ctx, transport.Heartbeat, ops...)
	markers := make(map[format.NodeID]format.Marker)
	for i, op := range ops {
		if op.Err != nil && !transport.IsWrongType(op.Err) {
			return nil, op.Err
		}
		marker, ok := format.ParseMarker(op.Text())
		if ok {
			markers[nodes[i]] = marker
		}
	}
	return markers, nil
}

// Expire ends this node's markers after life, which may be 0. Those that it cannot reach last a day.
func (m Markers) Expire(ctx context.Context, homes []string, life time.Duration) {
	var ops []*transport.Op
	for _, home := range homes {
		ops = append(ops, transport.Command("pexpire", m.keys.Marker(home, m.channel.ID), life.Milliseconds()))
	}
	m.redis.Do(ctx, transport.Heartbeat, ops...)
}

// LockAsHeir makes this node the heir in a home for life, or extends that. It reports false if another node is.
func (m Markers) LockAsHeir(ctx context.Context, home string, life time.Duration) (bool, error) {
	op := heirScript.Op(m.keys.HeirLock(home), uint64(m.channel.ID), ttl.Millis(life))
	m.redis.Do(ctx, transport.Heartbeat, op)
	return op.Int() != refused, op.Err
}

// Receipts reads a list.
func (m Markers) Receipts(ctx context.Context, home string, list format.ReceiptList) (map[format.Digest]format.RedisTime, error) {
	op := transport.Command("getex", m.keys.Receipts(home, list))
	m.redis.Do(ctx, transport.Heartbeat, op)
	if transport.IsWrongType(op.Err) {
		return nil, nil
	}
	return format.ParseReceipts(op.Text()), op.Err
}

// AddReceipts adds to a list what format.AppendReceipts has made.
func (m Markers) AddReceipts(ctx context.Context, home string, list format.ReceiptList, receipts []byte) error {
	op := receiptsScript.Op(m.keys.Receipts(home, list), receipts)
	m.redis.Do(ctx, transport.Heartbeat, op)
	return op.Err
}
