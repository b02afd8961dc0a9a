package freshness

import (
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/gorgecache/gorge/integration/ledger"
	"github.com/gorgecache/gorge/integration/workload"
)

// The faults in this file make Redis drop keys. That brings no old value back, so the nodes have nothing to repair,
// and every value that Redis has not dropped must stay.

// The counts of evicted keys.
const (
	evictions       workload.Count = "evicted: "
	evictedEntries                 = evictions + "entries"
	evictedTags                    = evictions + "tags"
	evictedMarkers                 = evictions + "markers"
	evictedClocks                  = evictions + "clocks"
	evictedOtherOwn                = evictions + "other keys of Gorge's"
	evictedForeign                 = evictions + "another program's"
)

const fullPrefix = "full under "

// fullRedis is the fault in which another program fills a master that has the given maxmemory-policy.
func fullRedis(policy string) fault {
	return fault{name: fullPrefix + policy, begin: func(s stage) func() { return s.fillMaster(policy) }}
}

func (s stage) fillMaster(policy string) (end func()) {
	master := s.master()
	other := &filler{
		redis:  master.Admin(),
		prefix: s.unusedKeyOn(s.holdings(master)),
		// If its keys have no TTL, a volatile policy evicts all of Gorge's that have one, and then refuses writes.
		ttl: workload.Pick(s.Dice, []time.Duration{0, 30 * time.Second}),
	}
	check(s.T, other.preload())

	// A notice comes some time after its eviction, of which it tells only that it fell within this fault.
	began := s.Now()
	lift := master.LimitMemory(s, policy, func(key string) { s.noteEviction(key, began) })
	stop := other.keepFilling()
	s.awaitOwnKeysAfterRecovery()
	return func() {
		err := stop()
		lift()
		check(s.T, errors.Join(err, other.removeKeys()))
	}
}

func (s stage) noteEviction(key string, since ledger.Moment) {
	scope, isValue := s.scopeOf(key)
	if isValue {
		s.Ledger.DroppedSince(scope, since)
	}
	count := s.evictionCount(key)
	s.Tally.Add(count, 1)
	if !isValue && count != evictedForeign {
		s.note("Redis has evicted " + key)
	}
}

func (s stage) evictionCount(key string) workload.Count {
	name, isOurs := strings.CutPrefix(key, s.namespace+":")
	if !isOurs {
		return evictedForeign
	}
	switch kind, _, _ := strings.Cut(name, "#"); kind {
	case "e":
		return evictedEntries
	case "t":
		return evictedTags
	case "m":
		return evictedMarkers
	case "k":
		return evictedClocks
	default:
		return evictedOtherOwn
	}
}

// evictionShortfalls demands that Gorge's own keys were evicted, once a run has had several faults that can do that.
func evictionShortfalls(counts workload.Counts) (all workload.Shortfalls) {
	const enough = 5
	full := workload.Faults + fullPrefix
	chances := counts.Sum(full+"volatile") + counts.Of[full+"allkeys-random"]
	evicted := counts.Of[evictedMarkers] + counts.Of[evictedClocks]
	all.Demand(chances < enough || evicted > 0, workload.EnoughTraffic, "Redis evicted no marker and no clock in %d faults", chances)
	return all
}

// restartEmpty brings a master back without its data, and its replicas then copy that.
// No replica is promoted meanwhile, which would bring the data back.
func (s stage) restartEmpty() (end func()) {
	master := s.master()
	everything := slices.Concat(ledger.Key.Scopes(names.Keys...), ledger.Tag.Scopes(names.Tags...))
	held := s.scopesOn(s.holdings(master), everything)

	began := s.Now()
	master.Erase(s)
	for _, scope := range held {
		s.Ledger.DroppedSince(scope, began)
	}
	master.Restart(s)
	s.awaitOwnKeysAfterRecovery()
	return nil
}

// awaitOwnKeysAfterRecovery gives the nodes time to make their markers and the clock again, where the next fault may be a loss.
// A loss that goes back to a time without them is outside the guarantees.
func (s stage) awaitOwnKeysAfterRecovery() {
	if s.kind == forgetful {
		s.afterRecovery(func() { time.Sleep(s.maxStaleness) })
	}
}
