package read

import (
	"slices"
	"sync"
	"time"

	"github.com/gorgecache/gorge/internal/l1"
	"github.com/gorgecache/gorge/internal/ttl"
)

// A destination says where a loaded value is to be cached.
type destination uint8

const (
	nowhere destination = iota
	// noLonger is nowhere for a key that the source has spoken of: an older value must not stand in for it later.
	noLonger
	inL1
	inBothTiers
)

// An entry is a loaded value on its way to the tiers and the callers.
type entry[T any] struct {
	key     *keyState[T]
	result  result[T]
	encoded []byte
	to      destination
	// toDecode is set if the record still has the loader's own value. See decode.
	toDecode bool
}

// entries are those of one load. But for decode, they do not change once prepared, since overdue may hand them out.
type entries[T any] struct {
	list []entry[T]
	// loadStamp is from before the loader began. The records' own may be older.
	loadStamp l1.Stamp
	// seen holds, by tag, the first token under which the loader read an entry.
	seen               map[string]string
	decoded, handedOut sync.Once
}

// prepare makes a record for each key, and decides where it may be cached.
func (a *attempt[T]) prepare(keys []*keyState[T], got *answer[T]) *entries[T] {
	stamp := got.stamp
	if got.notes.Oldest != nil {
		//guard:oldest-stamp skip -> TestEntryBuiltFromMemoryTakesTheOldestStamp
		stamp = stamp.Oldest(*got.notes.Oldest)
	}
	commonTags := withTags(a.request.tags, got.notes.Tags)
	a.warnOfSharedTags(len(keys), len(commonTags)-len(a.request.tags))
	mistaken := a.answersOtherKeys(keys, got)

	prepared := &entries[T]{list: make([]entry[T], len(keys)), loadStamp: got.stamp, seen: got.notes.Seen}
	for i, k := range keys {
		short := a.view.shortKey(k.key())
		r := a.view.newRecord(k.key(), withTags(commonTags, got.notes.TagsByKey[short]), stamp)
		var found bool
		r.value, found = a.valueIn(got, short)
		r.absent = !found

		e := &prepared.list[i]
		e.key = k
		e.result = result[T]{
			record: r, err: got.notFound, source: FromLoader, tokens: a.tokens.Tokens,
			builtFromMemory: got.notes.Oldest != nil, ownerOnly: mistaken,
		}
		if k.state != loadingPrivate && !mistaken {
			a.makeCacheable(e, got)
		}
	}
	if len(keys) >= manyValues {
		go a.decode(prepared) // while Redis stores them
	}
	return prepared
}

// manyValues take longer to decode than another thread takes to wake.
const manyValues = 16

// decode gives the records their values as every other node will decode them. It returns once that is done.
func (a *attempt[T]) decode(loaded *entries[T]) {
	loaded.decoded.Do(func() {
		for i := range loaded.list {
			if e := &loaded.list[i]; e.toDecode {
				a.view.coder.Replace(&e.result.record.value, e.encoded)
			}
		}
	})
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
	v, r := a.view, e.result.record
	life := a.ttlFor(got, r.absent)
	if life > 0 {
		r.ttl = v.jittered(life)
		r.expires = ttl.End(a.node.Memory.Now(), r.ttl)
		e.to = a.destinationOf(e, got)
	} else {
		e.to = noLonger
	}

	// Callers that share a flight get their own copies even of a value that is not cached.
	if r.absent || !v.settings.CopyOnRead && (life <= 0 || a.node.Store == nil) {
		return
	}
	encoded, decoded, err := v.coder.EncodeLoaded(&r.value)
	if err != nil {
		e.to = noLonger
		return
	}
	e.encoded = encoded
	e.toDecode = !decoded && !v.settings.CopyOnRead
	v.setEncoded(r, encoded)
}

// ttlFor returns zero or less for what is not to be cached.
func (a *attempt[T]) ttlFor(got *answer[T], absent bool) time.Duration {
	negativeTTL := a.view.settings.NegativeTTL
	switch notes := &got.notes; {
	case absent && negativeTTL == 0, notes.HasTTL && notes.TTL <= 0:
		return 0
	case notes.HasTTL:
		return ttl.Or(notes.TTL, 0)
	case absent:
		return ttl.Or(negativeTTL, 0)
	}
	return a.request.ttl
}

func (a *attempt[T]) destinationOf(e *entry[T], got *answer[T]) destination {
	r, prepared := e.result.record, got.notes.Preparation
	//guard:built-from-memory false -> TestEntryBuiltFromMemoryStaysOutOfRedis
	builtInOutage := prepared != nil && prepared.Outage || e.result.builtFromMemory
	switch {
	case prepared != nil && prepared.BeingRemoved(r.Key, r.Tags):
		return nowhere // the loader may have read what the same write was about to remove
	case builtInOutage, e.key.state == loadingLocal:
		return inL1
	}
	return inBothTiers
}
