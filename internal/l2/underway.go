package l2

import (
	"context"
	"errors"
	"time"

	"github.com/gorgecache/gorge/internal/format"
	"github.com/gorgecache/gorge/internal/tasks"
	"github.com/gorgecache/gorge/internal/transport"
	"github.com/gorgecache/gorge/internal/ttl"
)

var errRecordLost = errors.New("Redis lost the record of the write while it was under way") //nolint:staticcheck // Redis is a name

// WritesUnderWay reads the records of all nodes, in one round trip to a master.
func (s *Store) WritesUnderWay(ctx context.Context) (format.UnderWay, error) {
	err := s.Channel.Locate(ctx, 0)
	if err != nil {
		return format.UnderWay{}, err
	}
	op := transport.Command("getex", s.Keys.WritesUnderWay(s.Channel.Slot()))
	op.Timed = true
	s.Redis.Do(ctx, 0, op)
	// The clock may have been read a little after the key, and a record renewed in between.
	return format.ParseUnderWay(op.Text(), op.Time.Add(-s.Redis.Timeout())), op.Err
}

// A Record lists one write among those under way. It expires unless it is renewed.
type Record struct {
	redis   *transport.Transport
	key, id string
	life    time.Duration
}

// NewRecord returns one that is yet to be opened.
func (s *Store) NewRecord() *Record {
	const shortest, longest = 5 * time.Second, time.Hour
	life := min(max(4*s.Redis.Timeout(), shortest), longest)
	return &Record{redis: s.Redis, key: s.Keys.WritesUnderWay(s.Channel.Slot()), id: NewID(), life: life}
}

// OpenOp stores the record, as covering names.
func (r *Record) OpenOp(names []format.Name) *transport.Op {
	return recordScript.Op(r.key, "open", r.id, ttl.Millis(r.life), format.Summarize(names))
}

// KeepAlive renews the record until stop is called. If that fails for too long, CloseError shows it.
func (r *Record) KeepAlive() (stop func()) {
	return tasks.Renew(context.Background(), r.life/4, r.life/4, func(ctx context.Context) error {
		op := recordScript.Op(r.key, "renew", r.id, ttl.Millis(r.life))
		r.redis.Do(ctx, transport.Urgent, op)
		return op.Err
	})
}

// CloseOp removes the record. Its reply goes to CloseError.
func (r *Record) CloseOp() *transport.Op { return recordScript.Op(r.key, "close", r.id) }

// CloseError says whether the record was there throughout. Only opening creates it, so it is enough that it is there now.
func CloseError(closing *transport.Op) error {
	if closing.Err == nil && closing.Int() == 0 {
		//guard:record-throughout skip -> write.TestWriteWhoseRecordWasLostIsUnconfirmed
		return errRecordLost
	}
	return closing.Err
}
