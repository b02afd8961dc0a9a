package l2

import (
	"context"
	"time"

	"github.com/gorgecache/gorge/internal/format"
	"github.com/gorgecache/gorge/internal/transport"
)

var (
	claimScript  = script("claim")
	appendScript = script("append")
)

// TakeOffice makes this node the heir in a home for life, or extends that. It reports false if another node is.
func (s *Store) TakeOffice(ctx context.Context, home string, life time.Duration) (bool, error) {
	op := run(claimScript, s.names.estates+home+"heir", uint64(s.id), millis(life))
	s.redis.Do(ctx, transport.Heartbeat, op)
	return op.Int() != refused, op.Err
}

// A List is a key in which nodes leave receipts after a loss.
type List string

const (
	// Repairs has the writes that heirs have repaired.
	Repairs List = "repairs"
	// Witnesses has, under the digest 0, until when a node has heard every write that was lost.
	Witnesses List = "witnesses"
)

// Receipts reads a list.
func (s *Store) Receipts(ctx context.Context, home string, list List) (map[format.Digest]format.RedisTime, error) {
	op := command("getex", s.names.estates+home+string(list))
	s.redis.Do(ctx, transport.Heartbeat, op)
	if wrongType(op.Err) {
		return nil, nil
	}
	return format.ParseReceipts(op.Text()), op.Err
}

// AddReceipts adds to a list what format.AppendReceipts has made.
func (s *Store) AddReceipts(ctx context.Context, home string, list List, receipts []byte) error {
	op := run(appendScript, s.names.estates+home+string(list), receipts)
	s.redis.Do(ctx, transport.Heartbeat, op)
	return op.Err
}
