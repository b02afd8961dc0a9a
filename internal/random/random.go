// Package random is where a node gets its random numbers, so that a simulation can put them under a seed.
package random

import (
	"math/rand/v2"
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

// Below returns a number from 0 up to, but not including, n.
func Below[N ~int | ~int64](n N) N { return N(Fraction() * float64(n)) }
