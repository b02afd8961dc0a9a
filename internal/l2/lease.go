package l2

import (
	"context"
	"encoding/binary"
	"time"

	"github.com/gorgecache/gorge/internal/cleanup"
	"github.com/gorgecache/gorge/internal/format"
	"github.com/gorgecache/gorge/internal/format/wire"
	"github.com/gorgecache/gorge/internal/random"
	"github.com/gorgecache/gorge/internal/transport"
	"github.com/gorgecache/gorge/internal/ttl"
)

// A Lease says who is loading some keys, and for how long the others wait without news.
type Lease struct {
	// Holder starts with the same half for all of a node's leases.
	Holder format.Holder
	TTL    time.Duration
}

// NewLease returns one for so many keys and tags, which has yet to be taken.
func (s *Store) NewLease(keys, tags int) Lease {
	var holder [format.IDSize]byte
	binary.BigEndian.PutUint32(holder[:4], uint32(s.Channel.ID))
	binary.BigEndian.PutUint32(holder[4:], uint32(random.ID())|1)
	return Lease{Holder: format.Holder(holder[:]), TTL: s.lifeForBatch(s.leaseTTL, keys+opsPerTag*tags, 0)}
}

// Shorten returns lease with no more time than its renewals need, now that it is known how long it took to take.
func (s *Store) Shorten(lease Lease, took time.Duration) Lease {
	const margin = 3
	lease.TTL = min(lease.TTL, max(s.leaseTTL, margin*took))
	return lease
}

// IsOurs reports whether holder came from this node's NewLease.
func (s *Store) IsOurs(holder format.Holder) bool {
	return binary.BigEndian.Uint32([]byte(holder)) == uint32(s.Channel.ID)
}

// TakeLeases tries to take the lease of each key that was claimed. Afterwards a lookup's Holder is
// the lease's, or the one to wait for, who will send a message, or "" if the entry has changed and should be read again.
func (s *Store) TakeLeases(ctx context.Context, lookups []*Lookup, lease Lease) {
	ops := make([]*transport.Op, len(lookups))
	for i, l := range lookups {
		ops[i] = leaseScript.Op(s.Keys.Entry(l.Key), l.Header.Revision(), string(lease.Holder), ttl.Millis(lease.TTL))
	}
	s.Redis.Do(ctx, 0, ops...)
	for i, l := range lookups {
		const millisSize = 6
		reply := wire.NewReader(ops[i].Text())
		l.Holder = format.Holder(reply.Fixed(format.IDSize))
		l.LeaseLeft = time.Duration(reply.Uint(millisSize)) * time.Millisecond
		l.Err = ops[i].Err
	}
	s.abandonUnanswered(lookups, lease)
}

// RenewLeases makes the leases of keys, and the tokens of tags, last for the lease's TTL from now.
func (s *Store) RenewLeases(ctx context.Context, keys, tags []string, lease Lease) {
	ops := make([]*transport.Op, len(keys))
	for i, key := range keys {
		ops[i] = renewScript.Op(s.Keys.Entry(key), string(lease.Holder), ttl.Millis(lease.TTL))
	}
	//guard:tag-renewal skip -> TestSlowLoadKeepsItsTagsAlive
	ops = append(ops, s.ExtendTagOps(tags, lease.TTL)...)
	s.Redis.Do(ctx, 0, ops...)
}

// ReleaseLeases ends them and wakes their waiters. With discard, the values beside the leases go too.
func (s *Store) ReleaseLeases(ctx context.Context, keys []string, lease Lease, discard bool) {
	ops := make([]*transport.Op, len(keys))
	for i, key := range keys {
		ops[i] = s.releaseOp(key, lease, discard)
	}
	s.Channel.Free(ctx, 0, format.LeaseEnded, keys, ops)
	for i, op := range ops {
		if op.Err != nil {
			s.abandon(keys[i], lease, discard)
		}
	}
}

// AbandonLease releases key's lease in the background, if Redis has it.
func (s *Store) AbandonLease(key string, lease Lease) { s.abandon(key, lease, false) }

// abandonUnanswered is called after commands that were to take leases.
func (s *Store) abandonUnanswered(lookups []*Lookup, lease Lease) {
	for _, l := range lookups {
		//guard:release-abandoned false -> TestLeaseTakenWithoutAnAnswerIsFreed
		if l.Err != nil && transport.MayHaveRun(l.Err) {
			s.AbandonLease(l.Key, lease)
		}
	}
}

func (s *Store) abandon(key string, lease Lease, discard bool) {
	s.AbandonedLeases.Add(cleanup.Item{
		Name: key, Holder: lease.Holder, Free: s.releaseOp(key, lease, discard), Expires: time.Now().Add(lease.TTL),
	})
}

func (s *Store) releaseOp(key string, lease Lease, discard bool) *transport.Op {
	return releaseScript.Op(s.Keys.Entry(key), string(lease.Holder), discard, s.Channel.ForScripts(), s.Channel.Notice(format.LeaseEnded, key))
}
