package read

import (
	"slices"
	"sync"
	"time"

	"github.com/gorgecache/gorge/internal/loading"
	"github.com/gorgecache/gorge/internal/stats"
	"github.com/gorgecache/gorge/internal/ttl"
)

// A destination says where a loaded value is to be cached.
type destination uint8

const (
	nowhere destination = iota
	// evictOld does not cache the answer, and drops the old value, which must not be served as stale after the source has replaced it.
	evictOld
	toL1
	toBothTiers
	// refused was meant for both tiers, until Redis said that a write had overtaken it.
	refused
)

// staleBuiltTTL is the longest life of a value whose loader was given a stale one.
const staleBuiltTTL = time.Second

// An entry is a loaded value on its way to the tiers and the callers.
type entry[T any] struct {
	key     *keyState[T]
	result  result[T]
	encoded []byte
	to      destination
	// needsDecoding is set while the result still has the loader's own value.
	needsDecoding bool
}

// makeEntries makes an entry for each key, and decides where it may be cached.
func (a *attempt[T]) makeEntries(keys []*keyState[T], got *answer[T]) []entry[T] {
	stamp := got.stamp
	if got.notes.Oldest != nil {
		//guard:oldest-stamp skip -> TestEntryBuiltFromMemoryTakesTheOldestStamp
		stamp = stamp.Oldest(*got.notes.Oldest)
	}
	commonTags := a.tagsOfAll(&got.notes)
	a.warnOfSharedTags(len(keys), len(commonTags)-len(a.request.tags))
	a.warnOfWholeKeys(keys, got.notes.TagsByKey)
	isMistaken := a.answersOtherKeys(keys, got)

	entries := make([]entry[T], len(keys))
	for i, k := range keys {
		short := a.view.shortKey(k.key)
		item := a.view.newCached(k.key, withTags(commonTags, got.notes.TagsByKey[short]), stamp)
		var found bool
		item.value, found = a.valueIn(got, short)
		item.absent = !found
		item.isBuiltFromStale = got.notes.HasReadStale

		e := &entries[i]
		e.key = k
		e.result = result[T]{
			cached: item, err: got.notFound, source: stats.Loader, tokens: a.tokens.Tokens,
			builtFromL1: got.notes.Oldest != nil, ownerOnly: isMistaken,
		}
		if k.state != loadingPrivate && !isMistaken {
			a.makeCacheable(e, got)
		}
	}
	a.warnOfMissingTags(got, entries)
	return entries
}

// startDecoding gives the entries their values as every other node will decode them, by the time that wait returns.
// A large batch is decoded while Redis stores it. That touches nothing but the values, which the store does not use.
func (v *View[T]) startDecoding(entries []entry[T]) (wait func()) {
	const many = 16 // values take longer to decode than another thread takes to wake
	decode := func() {
		for i := range entries {
			if e := &entries[i]; e.needsDecoding {
				if value, err := v.coder.Decode(e.encoded); err == nil {
					e.result.cached.value = value
				}
			}
		}
	}
	if len(entries) < many {
		return decode
	}
	var decoding sync.WaitGroup
	decoding.Go(decode)
	return decoding.Wait
}

// tagsOfAll returns the tags that every entry of a load gets: those of the request, and then those added and inherited.
func (a *attempt[T]) tagsOfAll(notes *loading.Notes) []string {
	if !a.view.settings.InheritedTags {
		return withTags(a.request.tags, notes.Tags)
	}
	return withTags(a.request.tags, slices.Concat(notes.Tags, a.inheritedTags(notes)))
}

// withTags returns tags, followed by those of more that are new.
func withTags(tags, more []string) []string {
	if len(more) == 0 {
		return tags
	}
	return distinct(slices.Concat(tags, more))
}

func (a *attempt[T]) valueIn(got *answer[T], shortKey string) (value T, found bool) {
	switch {
	case got.notFound != nil:
		return value, false
	case a.request.loadOne != nil:
		return got.one, true
	}
	value, found = got.many[shortKey]
	return value, found
}

// makeCacheable gives e its TTL, its encoded value and its destination.
func (a *attempt[T]) makeCacheable(e *entry[T], got *answer[T]) {
	v, item := a.view, e.result.cached
	life := a.ttlFor(got, item.absent)
	if item.isBuiltFromStale {
		//guard:built-from-stale skip -> TestAPageBuiltFromAStaleValueIsKeptForASecond
		life = min(life, staleBuiltTTL)
	}
	if life > 0 {
		item.setTTL(a.node.Memory.Now(), v.jittered(life))
		e.to = a.destinationOf(e, got)
	} else {
		e.to = evictOld
	}

	// Callers that share a flight get their own copies even of a value that is not cached.
	if item.absent || !v.settings.CopyOnRead && (life <= 0 || !v.settings.UsesRedis) {
		return
	}
	encoded, isReplaced, err := v.coder.EncodeLoaded(&item.value)
	if err != nil {
		e.to = evictOld
		return
	}
	e.encoded = encoded
	e.needsDecoding = !isReplaced && !v.settings.CopyOnRead
	v.setEncoded(item, encoded)
}

// ttlFor returns zero or less for what is not to be cached.
func (a *attempt[T]) ttlFor(got *answer[T], absent bool) time.Duration {
	life := a.request.ttl
	if got.notes.HasTTL {
		life = ttl.Or(got.notes.TTL, 0)
	}
	negativeTTL := ttl.Or(a.view.settings.NegativeTTL, 0)
	isMeantForAbsence := got.notes.HasTTL && got.notFound != nil
	if !absent || isMeantForAbsence && negativeTTL > 0 {
		return life
	}
	return min(life, negativeTTL)
}

func (a *attempt[T]) destinationOf(e *entry[T], got *answer[T]) destination {
	item, prepared := e.result.cached, got.notes.Preparation
	//guard:built-from-memory false -> TestEntryBuiltFromMemoryStaysOutOfRedis
	builtInOutage := prepared != nil && prepared.Outage || e.result.builtFromL1
	switch {
	case prepared != nil && prepared.UnderWay.Covers(item.Key, item.Tags):
		return nowhere // the loader may have read what the same write was about to remove
	case builtInOutage, e.key.state == loadingLocal:
		return toL1
	case item.isBuiltFromStale:
		return toL1 // in Redis, a loader that reads it could not tell, and would keep it for long
	}
	return toBothTiers
}
