package freshness

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"time"

	"github.com/gorgecache/gorge"
)

// Keys are "item:<group>:<n>", and "page:<group>:<n>", whose loader fetches an item.
const (
	groupCount   = 16
	keysPerGroup = 24
	keyCount     = groupCount * keysPerGroup
	tagCount     = 48
)

var allKeys, itemKeys, allTags = nameKeysAndTags()

func nameKeysAndTags() (keys, items, tags []string) {
	for i := range keyCount {
		group, n := i%groupCount, i/groupCount
		if n%6 == 1 {
			keys = append(keys, fmt.Sprintf("page:%d:%d", group, n))
			continue
		}
		keys = append(keys, fmt.Sprintf("item:%d:%d", group, n))
		items = append(items, keys[i])
	}
	for i := range tagCount {
		tags = append(tags, fmt.Sprint("tag", i))
	}
	return keys, items, tags
}

func isPage(key string) bool { return strings.HasPrefix(key, "page:") }

// dice make one caller's choices.
type dice struct{ *rand.Rand }

func newDice(seed, stream uint64) dice { return dice{rand.New(rand.NewPCG(seed, stream))} }

func pick[T any](d dice, from []T) T { return from[d.IntN(len(from))] }

func (d dice) percent(p int) bool { return d.IntN(100) < p }

func (d dice) between(low, high time.Duration) time.Duration {
	return low + time.Duration(d.Int64N(int64(high-low)))
}

// key favours the first keys, so that calls race on some while others stay quiet for long enough to go stale.
func (d dice) key() string {
	x := d.Float64()
	return allKeys[int(x*x*x*keyCount)]
}

// keys may repeat one.
func (d dice) keys(most int) []string {
	keys := make([]string, 1+d.IntN(most))
	for i := range keys {
		keys[i] = d.key()
	}
	return keys
}

func (d dice) tags() []string {
	tags := make([]string, d.IntN(3))
	for i := range tags {
		tags[i] = pick(d, allTags)
	}
	return tags
}

// ttl is mostly long, so that expiry hides no stale value, and sometimes short, to set off refreshes and stand-ins.
func (d dice) ttl() time.Duration {
	switch {
	case d.percent(25):
		return d.between(50*time.Millisecond, 500*time.Millisecond)
	case d.percent(10):
		return gorge.NoExpiration
	default:
		return time.Minute
	}
}
