package workload

import (
	"fmt"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/integration/ledger"
)

// The least share of FetchResult's answers that each tier must give, in percent.
const minL1Share, minL2Share, minLoaderShare = 25, 2, 1

// Shortfalls are the ways in which some traffic is too thin to prove anything.
type Shortfalls []*ledger.Violation

// Demand adds a shortfall unless ok.
func (s *Shortfalls) Demand(ok bool, broken ledger.Rule, format string, args ...any) {
	if !ok {
		*s = append(*s, &ledger.Violation{Rule: broken, Detail: fmt.Sprintf(format, args...)})
	}
}

// Shortfalls holds the counts to what all traffic must show, among it so many reads.
func (c Counts) Shortfalls(reads int64) (all Shortfalls) {
	share := func(tier gorge.Source) float64 {
		return 100 * float64(c.Of[answersFrom(tier)]) / float64(max(c.Sum(answers), 1))
	}
	all.Demand(c.Of[Reads] >= reads, EnoughTraffic, "%d reads were checked, of %d", c.Of[Reads], reads)
	all.Demand(c.Of[ReadsInFault] >= reads/20, EnoughTraffic, "only %d reads were checked during faults", c.Of[ReadsInFault])
	all.Demand(share(gorge.SourceL1) >= minL1Share, KeepsCaching, "L1 gave %.1f%% of the answers", share(gorge.SourceL1))
	all.Demand(share(gorge.SourceL2) >= minL2Share, KeepsCaching, "L2 gave %.1f%% of the answers", share(gorge.SourceL2))
	all.Demand(share(gorge.SourceLoader) >= minLoaderShare, EnoughTraffic, "loaders gave %.1f%% of the answers", share(gorge.SourceLoader))
	all.Demand(c.Of[standIns] > 0, EnoughTraffic, "no stale value stood in for a load")
	all.Demand(c.Of[MissedWrites] > 0, EnoughTraffic, "Redis missed no write")
	all.Demand(c.Of[deepParts] > 0, EnoughTraffic, "no value was built from a part that had a part")
	all.Demand(c.Of[KeptValues] > 0, EnoughTraffic, "no value was looked up that had to stay")
	for _, name := range newestCounts {
		all.Demand(c.Of[name] > 0, EnoughTraffic, "there were no %s", name)
	}
	for _, method := range gorgeWrites() {
		all.Demand(c.Of[acknowledged(method.name)] > 0, EnoughTraffic, "no %s was acknowledged", method.name)
	}
	return all
}

// gorgeWrites returns every write that Gorge has.
func gorgeWrites() []writeMethod { return (&Node{Cache: (*gorge.Cache[Record])(nil)}).writeMethods() }
