package sim

import (
	"fmt"
	"hash/fnv"
	"sync"
	"time"
)

// A chance makes the random choices that goroutines share: the nodes' own, and the network's.
//
// A choice depends on the seed, the fake time and its subject, and not on the choices about other subjects. So
// two goroutines that run in one instant mostly get the same answers whichever goes first, and a seed can replay.
type chance struct {
	seed  uint64
	began time.Time

	mu sync.Mutex
	// asked counts the questions about each subject at instant.
	instant time.Duration
	asked   map[string]int
}

func newChance(seed uint64) *chance {
	return &chance{seed: seed, began: time.Now(), asked: map[string]int{}}
}

// about returns a new random number.
func (c *chance) about(subject string) uint64 {
	c.mu.Lock()
	defer c.mu.Unlock()
	if now := time.Since(c.began); now != c.instant {
		c.instant = now
		clear(c.asked)
	}
	c.asked[subject]++
	h := fnv.New64a()
	fmt.Fprintln(h, c.seed, int64(c.instant), c.asked[subject], subject)
	return scramble(h.Sum64())
}

// scramble spreads FNV's last bytes, which barely reach its high bits, over all of them.
func scramble(n uint64) uint64 {
	const odd = 0x9e3779b97f4a7c15
	n = (n ^ n>>32) * odd
	n = (n ^ n>>29) * odd
	return n ^ n>>32
}

// ID is for the nodes' tokens.
func (c *chance) ID() uint64 { return c.about("id") }

// Fraction is for the nodes' backoffs and jitter.
func (c *chance) Fraction() float64 { return fraction(c.about("fraction")) }

func fraction(n uint64) float64 { return float64(n>>11) / (1 << 53) }
