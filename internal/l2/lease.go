package l2

import (
	"context"
	"encoding/binary"
	"time"

	"github.com/gorgecache/gorge/internal/random"
	"github.com/gorgecache/gorge/internal/transport"
	"github.com/gorgecache/gorge/internal/wire"
)

// NewLeaseHolder returns a new Holder whose first half is the same for all of this node's.
func (s *Store) NewLeaseHolder() Holder {
	var holder [tokenSize]byte
	binary.BigEndian.PutUint32(holder[:4], uint32(s.id))
	binary.BigEndian.PutUint32(holder[4:], uint32(random.ID())|1)
	return Holder(holder[:])
}

// IsOurs reports whether holder came from this node's NewLeaseHolder.
func (s *Store) IsOurs(holder Holder) bool {
	return binary.BigEndian.Uint32([]byte(holder)) == uint32(s.id)
}

// Lease tries to take the lease of each key that was claimed. Afterwards a
// reading's Holder is holder, or the one to wait for, who will send a message,
// or "" if the entry has changed and should be read again.
func (s *Store) Lease(ctx context.Context, readings []*Reading, holder Holder) {
	ops := make([]*transport.Op, len(readings))
	for i, r := range readings {
		ops[i] = run(leaseScript, s.names.entries+r.Key, r.header.revision(), string(holder), s.lease)
	}
	s.redis.Do(ctx, 0, ops...)
	for i, r := range readings {
		reply := wire.NewReader(ops[i].Text())
		r.Holder = Holder(reply.Fixed(tokenSize))
		r.LeaseLeft = time.Duration(reply.Uint(6)) * time.Millisecond
		r.Err = ops[i].Err
		if r.Err != nil {
			s.abandonLease(r.Key, holder, r.Err)
		}
	}
}

// Renew makes holder's leases, and the tokens of tags, last for ttl from now.
// A renewal that fails is made up for by the next.
func (s *Store) Renew(ctx context.Context, keys, tags []string, holder Holder, ttl time.Duration) {
	ops := make([]*transport.Op, len(keys))
	for i, key := range keys {
		ops[i] = run(renewScript, s.names.entries+key, string(holder), millis(ttl))
	}
	//guard:tag-renewal only arg 1 of arg 3 -> TestSlowLoadKeepsItsTagsAlive
	s.redis.Do(ctx, 0, s.AppendKeeps(ops, tags, ttl)...)
}

// Release ends holder's leases and wakes their waiters. With discard, the values beside the leases go too.
func (s *Store) Release(ctx context.Context, keys []string, holder Holder, discard bool) {
	ops := make([]*transport.Op, len(keys))
	for i, key := range keys {
		ops[i] = s.release(key, holder, discard)
	}
	s.redis.Do(ctx, 0, ops...)
	for i, op := range ops {
		if op.Err != nil {
			s.abandon(free{op: s.release(keys[i], holder, discard), kind: Released, name: keys[i]})
		}
	}
	s.wake(ctx, Released, keys, ops)
}

// Abandon is Release for a caller that should not wait for Redis.
func (s *Store) Abandon(keys []string, holder Holder) {
	for _, key := range keys {
		s.abandon(free{op: s.release(key, holder, false), kind: Released, name: key})
	}
}

func (s *Store) release(key string, holder Holder, discard bool) *transport.Op {
	return run(releaseScript, s.names.entries+key, string(holder), discard, s.inline(), s.notice(Released, key))
}
