package stats

import (
	"sync/atomic"
	"unsafe"
)

// A Striped counter spreads its count over cache lines, so that goroutines rarely share one.
type Striped struct {
	stripes [64]struct {
		_ [56]byte
		n atomic.Uint64
	}
}

// Inc adds one, and returns the count of the stripe that took it.
func (c *Striped) Inc() uint64 {
	// The address of a local variable tells goroutines apart at no cost.
	var local byte
	stack := uint64(uintptr(unsafe.Pointer(&local))) >> 11
	return c.stripes[stack*0x9e3779b97f4a7c15>>58].n.Add(1)
}

// Load returns the count.
func (c *Striped) Load() (sum uint64) {
	for i := range c.stripes {
		sum += c.stripes[i].n.Load()
	}
	return sum
}
