// Package l2 is the operations on Redis that the cache is made of, each with its Lua.
//
// It does not decide when they are used: package read takes a miss through them, and package write a change.
// A [Store] has those on entries and tags, a [Channel] those on messages, and [Markers] those that show a loss.
package l2

import (
	"encoding/binary"
	"time"

	"github.com/gorgecache/gorge/internal/cleanup"
	"github.com/gorgecache/gorge/internal/format"
	"github.com/gorgecache/gorge/internal/random"
	"github.com/gorgecache/gorge/internal/transport"
	"github.com/gorgecache/gorge/internal/ttl"
)

// Config describes a Store.
type Config struct {
	Namespace string
	LeaseTTL  time.Duration
	// ChannelSuffix renames the Store's private channel, so that a tool that listens is not counted as a node.
	ChannelSuffix string
}

// A Store is one node's access to a namespace in Redis.
type Store struct {
	Redis   *transport.Transport
	Keys    format.Keys
	Channel *Channel
	Markers Markers
	// AbandonedLeases are those that the node may hold, though none of its loads needs them.
	AbandonedLeases *cleanup.List

	leaseTTL time.Duration
}

// New returns a Store that uses redis.
func New(redis *transport.Transport, cfg Config) *Store {
	s := &Store{Redis: redis, Keys: format.NewKeys(cfg.Namespace), leaseTTL: cfg.LeaseTTL}
	s.Channel = newChannel(redis, s.Keys, cfg.ChannelSuffix)
	s.Markers = Markers{redis: redis, keys: s.Keys, channel: s.Channel}
	s.AbandonedLeases = s.Channel.NewCleanup(format.LeaseEnded)
	return s
}

// An Item is a value to store under a key.
type Item struct {
	Key string
	format.Value
	// StaleFor is how long past its TTL the value is kept.
	StaleFor time.Duration
}

// Life is how long Redis keeps the item.
func (item *Item) Life() time.Duration {
	if item.TTL == ttl.Forever {
		return ttl.Forever
	}
	return item.TTL + item.StaleFor
}

// NewID returns a token, a lineage or another random ID. It never returns the same twice: a token that came back would revive what it had guarded.
func NewID() string {
	var token [format.IDSize]byte
	binary.BigEndian.PutUint64(token[:], random.ID()|1)
	return string(token[:])
}

// lifeForBatch stretches life for what a large batch takes. Its last command may go out long after
// its first, and what the first has made must last through two such passes, until it is used or renewed.
func (s *Store) lifeForBatch(life time.Duration, ops, bytes int) time.Duration {
	//guard:life-grows-with-batch drop arg 2 -> TestALargeBatchOverASlowLinkIsStoredWhole
	return max(life, 2*s.Redis.ExtraTime(ops, bytes))
}

// tokenLife is how long a token is kept for a value that is on its way to it.
func (s *Store) tokenLife() time.Duration { return max(s.leaseTTL, 4*s.Redis.Timeout()) }
