package gorge

import (
	"math"
	"math/rand/v2"
	"time"
)

// NoExpiration is the TTL of an entry, counter or lock that stays until it is removed.
const NoExpiration time.Duration = math.MaxInt64

// longest bounds every other duration, so that a sum of a few cannot overflow.
const longest = 50 * 365 * 24 * time.Hour

func finite(d time.Duration) time.Duration { return min(d, longest) }

// lifetime turns a caller's ttl argument into a TTL.
func (s *viewSettings) lifetime(ttl time.Duration) time.Duration {
	if ttl <= 0 {
		ttl = s.defaultTTL
	}
	if ttl > longest {
		return NoExpiration
	}
	return ttl
}

func (s *viewSettings) jittered(ttl time.Duration) time.Duration {
	if s.jitter == 0 || ttl == NoExpiration {
		return ttl
	}
	return max(ttl-time.Duration(float64(ttl)*s.jitter*rand.Float64()), 1)
}

// deadline returns the end of a TTL that starts at from.
func deadline(from, ttl time.Duration) time.Duration { return from + finite(ttl) }
