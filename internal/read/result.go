package read

import (
	"context"
	"math"
	"time"

	"github.com/gorgecache/gorge/internal/l1"
	"github.com/gorgecache/gorge/internal/loading"
	"github.com/gorgecache/gorge/internal/stats"
	"github.com/gorgecache/gorge/internal/ttl"
)

// A request is what a call wants done about keys that are not cached. It holds no memory of the caller's.
type request[T any] struct {
	ttl  time.Duration
	tags []string // sorted
	// A Fetch sets one of these two, and a Get neither.
	loadOne  func(context.Context) (T, error)
	loadMany func(context.Context, []string) (map[string]T, error)
	// gatherer is set, beside loadMany, by a Loader.
	gatherer gatherer[T]
}

func (r *request[T]) isGet() bool { return r.loadOne == nil && r.loadMany == nil }

// maxKeys is the most that one load may be given.
func (r *request[T]) maxKeys() int {
	if r.gatherer == nil {
		return math.MaxInt
	}
	return r.gatherer.maxKeys()
}

// flightInfo is what a caller knows of a flight before it joins.
type flightInfo struct {
	// stamp is from before the flight asked Redis anything.
	stamp l1.Stamp
	tags  []string
	// timeout is the age past which its load must have timed out.
	timeout time.Duration
}

// A status is what callers see of one key in a flight.
type status[T any] struct {
	state state
	// stale is an expired value that may be served if the load fails or is slow, or nil.
	stale *result[T]
	// replacedExpires is the end of the value that a refresh is to replace.
	replacedExpires time.Duration
	// load is set once the key's loader is about to run.
	load *loading.Load
	// isLoadShared is set if that load has keys of other calls too, so that its failure may be the fault of any.
	// It is also set if the key was waiting for a lease when the load of other calls' keys ended the flight.
	isLoadShared bool
	result       result[T]
}

// A result has a cached value, an error, or both when a loader has said that there is no such record.
type result[T any] struct {
	cached *cached[T]
	err    error
	// tokens are those of the value's first tags in Redis, as far as they are known.
	tokens  []string
	source  stats.Tier
	isStale bool
	// builtFromL1 is set if the loader read a value that Redis did not confirm.
	builtFromL1 bool
	// heldBackTags are those of the failed load for which the key was not loaded again.
	heldBackTags []string
	// callerHasLeft is set if err is that of the caller's context.
	callerHasLeft bool
	// isMiss is set if err says only that a Get found nothing.
	isMiss bool
	// ownerOnly is set for an answer that looks like the loader's mistake.
	ownerOnly bool
}

func (r *result[T]) served() stats.Served { return stats.Served{From: r.source, IsStale: r.isStale} }

func (r *result[T]) originIn(flight uint64) origin {
	return origin{flight: flight, fromL1: r.source == stats.L1 || r.builtFromL1}
}

// failure returns the error that a batch cannot answer by leaving the key out.
func (r *result[T]) failure() error {
	if r.cached != nil || r.isMiss {
		return nil
	}
	return r.err
}

// times returns the age of the result's value, and the time that it has left.
func (r *result[T]) times(now time.Duration) (age, remaining time.Duration) {
	age = max(now-r.cached.since, 0)
	switch {
	case r.isStale:
		return age, 0
	case r.cached.expires >= ttl.Longest:
		return age, ttl.Forever
	}
	return age, max(r.cached.expires-now, 0)
}

// value returns the result as one reader is to have it.
func (r *result[T]) value() (value T, err error) {
	if r.err != nil {
		return value, r.err
	}
	return r.cached.read()
}
