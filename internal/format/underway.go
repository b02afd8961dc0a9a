package format

import (
	"slices"
	"time"

	"github.com/gorgecache/gorge/internal/format/wire"
)

// UnderWay is the writes that had begun, and not ended, at one moment.
//
// A write that takes several steps may remove a page before it removes the part that the page is built from.
// So it records what it covers before it starts, and a load that reads other entries is not cached if a record covers it.
type UnderWay struct{ writes []summary }

// Covers reports whether one of the writes may cover an entry with this key and these tags.
func (u UnderWay) Covers(key string, tags []string) bool {
	return slices.ContainsFunc(u.writes, func(s summary) bool { return s.covers(key, tags) })
}

// Summarize returns what the record of a write of names says of them.
func Summarize(names []Name) []byte { return summarize(names).encode() }

// ParseUnderWay reads what internal/l2/scripts/record.lua keeps, and leaves out the records that had expired by now.
func ParseUnderWay(records string, now time.Time) UnderWay {
	const idSize, lengthSize = 8, 2
	var u UnderWay
	for r := wire.NewReader(records); !r.Done(); {
		r.Fixed(idSize)
		expiry := time.UnixMilli(int64(r.Uint(numberSize)))
		text := r.Fixed(r.Uint(lengthSize))
		if r.Failed() {
			return UnderWay{[]summary{parseSummary("")}} // it covers everything, until the next write mends the key
		}
		if expiry.After(now) {
			u.writes = append(u.writes, parseSummary(text))
		}
	}
	return u
}
