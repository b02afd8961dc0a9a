package read

import (
	"reflect"
	"time"

	"github.com/gorgecache/gorge/internal/format"
	"github.com/gorgecache/gorge/internal/ttl"
)

// A Description tells a person about an entry in L1. It has no value.
type Description struct {
	Type string
	// Tags must not be changed.
	Tags []string
	// Age is format.NoAge if it is not known. Remaining is negative once the entry has expired, or ttl.Forever.
	Age, Remaining time.Duration
	// RemainingInL1 is the time until this copy is too old to be served. It may be negative.
	RemainingInL1 time.Duration

	Absent, MayBeSet bool
	Invalidated      bool
	// MayHaveMissedWrite is set if the node has not heard its peers for too long to serve this copy.
	MayHaveMissedWrite bool
}

// Describe returns nil unless L1 has an entry for the whole key. Nothing counts that as a read, not even L1's policy.
func (n *Node) Describe(key string, maxStaleness time.Duration) *Description {
	e := n.Memory.Find("", key)
	if e == nil {
		return nil
	}
	at := n.Memory.Moment()
	d := e.Owner.(describer).describe(at.Time)
	d.Invalidated = n.Memory.Invalidated(e, at)
	d.MayHaveMissedWrite = !d.Invalidated && !n.mayServe(e, at, maxStaleness)
	return d
}

// A describer is a cached of any type.
type describer interface {
	describe(now time.Duration) *Description
}

func (item *cached[T]) describe(now time.Duration) *Description {
	d := &Description{
		Type: reflect.TypeFor[T]().String(), Tags: item.Tags,
		Age: format.NoAge, Remaining: ttl.Forever, RemainingInL1: item.freshUntil - now,
		Absent: item.absent, MayBeSet: item.mayBeSet,
	}
	if item.since != unknownTime {
		d.Age = max(now-item.since, 0)
	}
	if item.expires < ttl.Longest {
		d.Remaining = item.expires - now
	}
	return d
}
