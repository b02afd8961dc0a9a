// Package ttl does arithmetic on lifetimes, without overflow.
package ttl

import (
	"math"
	"time"

	"github.com/gorgecache/gorge/internal/random"
)

const (
	// Forever is the TTL of something that stays until it is removed.
	Forever time.Duration = math.MaxInt64
	// Longest bounds every other duration, so that a sum of a few cannot overflow.
	Longest = 50 * 365 * 24 * time.Hour
)

// Finite returns d, or Longest if that is less.
func Finite(d time.Duration) time.Duration { return min(d, Longest) }

// Or turns a caller's ttl argument into a TTL. Zero or less stands for fallback.
func Or(ttl, fallback time.Duration) time.Duration {
	if ttl <= 0 {
		ttl = fallback
	}
	if ttl > Longest {
		return Forever
	}
	return ttl
}

// Jittered shortens ttl by a random share, up to the given one.
func Jittered(ttl time.Duration, share float64) time.Duration {
	if share == 0 || ttl == Forever {
		return ttl
	}
	return max(ttl-time.Duration(float64(ttl)*share*random.Fraction()), 1)
}

// Millis rounds d up to whole milliseconds, as the scripts take it. Forever is 0.
func Millis(d time.Duration) int64 {
	if d == Forever {
		return 0
	}
	return max(int64((d-1)/time.Millisecond)+1, 1)
}

// FromPTTL takes Redis's reply to that command.
func FromPTTL(millis int64) time.Duration {
	const noExpiry = -1
	if millis == noExpiry || millis > Forever.Milliseconds() {
		return Forever
	}
	return time.Duration(max(millis, 0)) * time.Millisecond
}

// End returns the end of a TTL that starts at from.
func End(from, ttl time.Duration) time.Duration { return from + Finite(ttl) }
