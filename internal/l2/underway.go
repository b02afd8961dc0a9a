package l2

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/gorgecache/gorge/internal/format"
	"github.com/gorgecache/gorge/internal/tasks"
	"github.com/gorgecache/gorge/internal/transport"
	"github.com/gorgecache/gorge/internal/wire"
)

var recordScript = script("record")

var errRecordLost = errors.New("Redis lost the record of the write while it was under way") //nolint:staticcheck // Redis is a name

// UnderWay is the writes that had begun, and not ended, at one moment.
//
// A write that takes several steps may remove an entry before it removes the
// entries that the first is built from. So it records what it covers before it
// starts, and a load that reads other entries is not cached if a record covers it.
type UnderWay struct{ writes []summary }

// Covers reports whether one of the writes may cover an entry with this key and these tags.
func (u UnderWay) Covers(key string, tags []string) bool {
	return slices.ContainsFunc(u.writes, func(s summary) bool { return s.covers(key, tags) })
}

// WritesUnderWay reads the records of all nodes, in one round trip to a master.
func (s *Store) WritesUnderWay(ctx context.Context) (UnderWay, error) {
	a, err := s.address(ctx, 0)
	if err != nil {
		return UnderWay{}, err
	}
	op := command("getex", s.recordsKey(a))
	op.Timed = true
	s.redis.Do(ctx, 0, op)
	if op.Err != nil {
		return UnderWay{}, op.Err
	}
	// The clock may have been read a little after the key, and a record renewed in between.
	return parseUnderWay(op.Text(), op.Time.Add(-s.cfg.Timeout)), nil
}

// recordsKey is in the channel's slot, so that a write needs no master that it did not need before.
func (s *Store) recordsKey(a *address) string {
	return s.names.namespace + ":w#" + s.slotTagOf(a)
}

// slotTagOf returns the text in braces that puts a key in the channel's slot.
func (s *Store) slotTagOf(a *address) string { return a.guard[len(s.names.guards):] }

// parseUnderWay reads what scripts/record.lua keeps, and leaves out the records that had run out by now.
func parseUnderWay(records string, now time.Time) UnderWay {
	const idSize, deadlineSize, lengthSize = 8, 6, 2
	var u UnderWay
	for records != "" {
		r := wire.NewReader(records)
		r.Fixed(idSize)
		ends := time.UnixMilli(int64(r.Uint(deadlineSize)))
		length := r.Uint(lengthSize)
		text := r.Fixed(length)
		size := idSize + deadlineSize + lengthSize + int(length)
		if size > len(records) {
			return UnderWay{[]summary{parseSummary("")}} // damaged, until the next write mends it
		}
		if ends.After(now) {
			u.writes = append(u.writes, parseSummary(text))
		}
		records = records[size:]
	}
	return u
}

// A Record is one write's entry among the writes under way. It runs out unless it is renewed.
type Record struct {
	redis   *transport.Transport
	key, id string
	life    time.Duration
}

// NewRecord returns one that is yet to be opened.
func (s *Store) NewRecord() *Record {
	const shortest, longest = 5 * time.Second, time.Hour
	life := min(max(4*s.cfg.Timeout, shortest), longest)
	return &Record{redis: s.redis, key: s.recordsKey(s.addr.Load()), id: newToken(), life: life}
}

// OpenOp stores the record, as covering names.
func (r *Record) OpenOp(names []format.Name) *transport.Op {
	return run(recordScript, r.key, "open", r.id, millis(r.life), summarize(names).encode())
}

// CloseOp removes the record. Its reply goes to CloseError.
func (r *Record) CloseOp() *transport.Op { return run(recordScript, r.key, "close", r.id) }

// CloseError says whether the record was there throughout. Only opening creates it, so it is enough that it is there now.
func CloseError(closing *transport.Op) error {
	if closing.Err == nil && closing.Int() == 0 {
		//guard:record-throughout skip -> write.TestWriteWhoseRecordWasLostIsUnconfirmed
		return errRecordLost
	}
	return closing.Err
}

// KeepAlive renews the record until stop is called. A short write costs it no goroutine.
func (r *Record) KeepAlive() (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	interval := r.life / 4
	first := time.AfterFunc(interval, func() {
		for alive := true; alive; alive = tasks.Sleep(ctx, interval, nil) {
			// If the renewals fail for too long, closing will show it.
			r.redis.Do(ctx, transport.Urgent, run(recordScript, r.key, "renew", r.id, millis(r.life)))
		}
	})
	return func() {
		first.Stop()
		cancel()
	}
}
