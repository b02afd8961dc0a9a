package gorgedebug

import (
	"time"

	"github.com/gorgecache/gorge"
)

// counts are those of one view or of all, over some period.
type counts gorge.ViewStats

func (c counts) Reads() uint64 { return c.L1Hits + c.L2Hits + c.Misses }

func (c counts) HitShare() float64  { return share(c.L1Hits+c.L2Hits, c.Reads()) }
func (c counts) L1Share() float64   { return share(c.L1Hits, c.Reads()) }
func (c counts) L2Share() float64   { return share(c.L2Hits, c.Reads()) }
func (c counts) MissShare() float64 { return share(c.Misses, c.Reads()) }

func (c counts) MeanLoadTime() time.Duration { return c.LoadTime / time.Duration(max(c.Loads, 1)) }

func (c counts) plus(other counts) counts {
	return c.combine(other, func(a, b uint64) uint64 { return a + b })
}

// minus stops at 0, since of two snapshots that were taken together either may have the higher count.
func (c counts) minus(earlier counts) counts {
	return c.combine(earlier, func(a, b uint64) uint64 { return a - min(a, b) })
}

func (c counts) combine(other counts, op func(a, b uint64) uint64) counts {
	return counts{
		Name:            c.Name,
		L1Hits:          op(c.L1Hits, other.L1Hits),
		L2Hits:          op(c.L2Hits, other.L2Hits),
		Misses:          op(c.Misses, other.Misses),
		Loads:           op(c.Loads, other.Loads),
		LoadErrors:      op(c.LoadErrors, other.LoadErrors),
		StaleServes:     op(c.StaleServes, other.StaleServes),
		AuditChecks:     op(c.AuditChecks, other.AuditChecks),
		AuditMismatches: op(c.AuditMismatches, other.AuditMismatches),
		LoadTime:        time.Duration(op(uint64(c.LoadTime), uint64(other.LoadTime))),
	}
}

// share is from 0 to 1. It is 0 of nothing.
func share[N ~int64 | ~uint64 | ~float64](part, whole N) float64 {
	if whole <= 0 {
		return 0
	}
	return min(float64(part)/float64(whole), 1)
}
