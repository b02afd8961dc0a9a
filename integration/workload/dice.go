package workload

import (
	"math/rand/v2"
	"time"
)

// Dice make one goroutine's choices.
type Dice struct{ *rand.Rand }

// NewDice returns one of a seed's many independent streams.
func NewDice(seed, stream uint64) Dice { return Dice{rand.New(rand.NewPCG(seed, stream))} }

// Split returns dice for another goroutine.
func (d Dice) Split() Dice { return NewDice(d.Uint64(), 0) }

// Pick returns one of from.
func Pick[T any](d Dice, from []T) T { return from[d.IntN(len(from))] }

// Percent is true p times in a hundred.
func (d Dice) Percent(p int) bool { return d.IntN(100) < p }

// Between returns a duration from low up to high.
func (d Dice) Between(low, high time.Duration) time.Duration {
	return low + time.Duration(d.Int64N(int64(high-low)))
}
