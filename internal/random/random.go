// Package random is where a node gets its random numbers, so that a simulation can put them under a seed.
package random

import (
	"cmp"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"sync/atomic"
)

// A Source stands in for the real generator. It must be safe for concurrent use.
type Source interface {
	// ID must not return the same number twice.
	ID() uint64
	// Fraction returns a number from 0 up to, but not including, 1.
	Fraction() float64
}

var replacement atomic.Pointer[Source]

// Replace makes the whole process draw from s until restore is called. Only tests call it.
func Replace(s Source) (restore func()) {
	old := replacement.Swap(&s)
	return func() { replacement.Store(old) }
}

// ID returns a number that nobody else has, for a token or a name.
func ID() uint64 {
	if s := replacement.Load(); s != nil {
		return (*s).ID()
	}
	return rand.Uint64()
}

// Fraction returns a number from 0 up to, but not including, 1.
func Fraction() float64 {
	if s := replacement.Load(); s != nil {
		return (*s).Fraction()
	}
	return rand.Float64()
}

// Keys returns a map's keys in no particular order, but under a Source always in the same one.
// Use it where that order decides the order of commands to Redis.
func Keys[K comparable, V any](m map[K]V) []K {
	keys := slices.Collect(maps.Keys(m))
	if replacement.Load() != nil {
		slices.SortFunc(keys, func(a, b K) int { return cmp.Compare(fmt.Sprint(a), fmt.Sprint(b)) })
	}
	return keys
}

// Below returns a number from 0 up to, but not including, n.
func Below[N ~int | ~int64](n N) N { return N(Fraction() * float64(n)) }
