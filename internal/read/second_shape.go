package read

import (
	"time"

	"github.com/gorgecache/gorge/internal/format"
	"github.com/gorgecache/gorge/internal/l2"
)

// In a deploy, two builds may have different shapes of one type. If each took the other's entry for
// a miss and overwrote it, every read of Redis would be a load. So the second keeps its own under format.SecondKey.

// sharedAge is the age up to which another shape's entry is left in place. An older one may be from a build that is gone.
// It is also the longest TTL of a second key.
const sharedAge = 10 * time.Minute

// turnToSecondKeys points each lookup that has found a recent value of another shape at its second key, and returns those.
func (v *View[T]) turnToSecondKeys(lookups []*l2.Lookup) (turned []*l2.Lookup) {
	for _, l := range lookups {
		if l.Err != nil || l.Value == nil || l.Remaining <= 0 || v.hasOurShape(l) {
			continue
		}
		if l.Age != format.NoAge && l.Age < sharedAge {
			*l = l2.Lookup{Key: format.SecondKey(l.Key, v.coder.Schema(), l.Header)}
			turned = append(turned, l)
		}
	}
	return turned
}

// keyInRedis is where k's lease and value are: under its key, or its second key.
func (k *keyState[T]) keyInRedis() string { return k.lookup.Key }

// ttlInRedis takes the TTL of k's value.
func (k *keyState[T]) ttlInRedis(life time.Duration) time.Duration {
	if k.keyInRedis() != k.key {
		return min(life, sharedAge)
	}
	return life
}
