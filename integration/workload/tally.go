package workload

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/integration/ledger"
)

// A Count names something that is counted. Those of one group start with its name.
type Count string

// What a run counts.
const (
	// Reads are the values and absences that were judged. A distinct one is the first of its version on its node.
	Reads         Count = "reads"
	DistinctReads Count = "distinct reads"
	ReadsInFault  Count = "reads during faults"
	// KeptValues are the lookups that found in Redis a value which had to stay.
	KeptValues Count = "kept values"
	// MissedWrites were checked after their replay. LostWrites were acknowledged, and then forgotten by Redis.
	MissedWrites Count = "missed writes"
	LostWrites   Count = "lost writes"
	// InheritedWrites were checked after their loss, though their nodes had exited.
	InheritedWrites Count = "inherited writes"

	directReads Count = "direct reads"
	staleReads  Count = "stale reads"
	loads       Count = "loads"
	syncs       Count = "syncs"
	touches     Count = "touches"
	bypasses    Count = "bypasses"
	parts       Count = "parts"
	deepParts   Count = "deep parts"
	confined    Count = "confined parts"

	updatesRepeated Count = "Updates that ran their function again"
	listings        Count = "listings by Keys"
	previousValues  Count = "values from Previous"
	memoryOnlyHits  Count = "hits of a memory-only view"
	readsPastL1     Count = "reads of a view without L1"
	resets          Count = "resets of a counter and a rate limit"

	backgroundLoads  Count = "loads answered under WithBackgroundStore"
	loaderReads      Count = "keys read through a Loader"
	sharedLoads      Count = "loads shared by a Loader's callers"
	loaderRefreshes  Count = "refreshes by a Loader"
	loaderLeavers    Count = "callers that left a Loader"
	keysInBothShapes Count = "keys that Redis served in both shapes"
)

// The groups of counts.
const (
	Faults       Count = "fault: "
	Acknowledged Count = "acknowledged: "
	Unconfirmed  Count = "unconfirmed: "
	// answers are FetchResult's values, the only ones that name their source.
	answers Count = "answer: "
)

const standIns = answers + "stand-in"

func acknowledged(method string) Count    { return Acknowledged + Count(method) }
func answersFrom(tier gorge.Source) Count { return answers + Count(tier.String()) }

// Counts says what one or more runs did.
type Counts struct {
	Of map[Count]int64
	// LongestStaleness is the longest time after an acknowledged write at which a read returned what it superseded.
	LongestStaleness time.Duration
}

// Merge adds other to c.
func (c *Counts) Merge(other Counts) {
	if c.Of == nil {
		c.Of = map[Count]int64{}
	}
	for name, n := range other.Of {
		c.Of[name] += n
	}
	c.LongestStaleness = max(c.LongestStaleness, other.LongestStaleness)
}

// Sum adds up a group.
func (c Counts) Sum(group Count) (total int64) {
	for name, n := range c.Of {
		if strings.HasPrefix(string(name), string(group)) {
			total += n
		}
	}
	return total
}

// Itemize lists a group.
func (c Counts) Itemize(group Count) string {
	var items []string
	for _, name := range slices.Sorted(maps.Keys(c.Of)) {
		if item, inGroup := strings.CutPrefix(string(name), string(group)); inGroup {
			items = append(items, fmt.Sprint(item, " ", c.Of[name]))
		}
	}
	return fmt.Sprintf("%d (%s)", c.Sum(group), strings.Join(items, ", "))
}

// Headline gives the three counts that say how much was tried.
func (c Counts) Headline() string {
	writes := c.Sum(Acknowledged) + c.Sum(Unconfirmed)
	return fmt.Sprintf("%d faults, %d writes, %d distinct reads", c.Sum(Faults), writes, c.Of[DistinctReads])
}

func (c Counts) String() string {
	of := c.Of
	var newest []string
	for _, name := range newestCounts {
		newest = append(newest, fmt.Sprintf("%s: %d", name, of[name]))
	}
	return strings.Join([]string{
		"faults: " + c.Itemize(Faults),
		"writes acknowledged: " + c.Itemize(Acknowledged),
		"writes unconfirmed: " + c.Itemize(Unconfirmed),
		fmt.Sprintf("writes that Redis missed, checked after replay: %d; that it acknowledged and lost: %d", of[MissedWrites], of[LostWrites]),
		fmt.Sprintf("distinct reads: %d, of %d checked (%d during faults, %d held to guarantee 2)", of[DistinctReads], of[Reads], of[ReadsInFault], of[directReads]),
		"FetchResult's answers: " + c.Itemize(answers),
		fmt.Sprintf("superseded but within the bound: %d, the longest by %v", of[staleReads], c.LongestStaleness.Round(time.Millisecond)),
		fmt.Sprintf("lookups that found in Redis a value which had to stay: %d", of[KeptValues]),
		fmt.Sprintf("values built from a part: %d (%d at depth 2, %d from one that Redis no longer served)", of[parts], of[deepParts], of[confined]),
		fmt.Sprintf("loader runs: %d, Syncs: %d, entries touched: %d, reads under Bypass: %d", of[loads], of[syncs], of[touches], of[bypasses]),
		strings.Join(newest, ", "),
	}, "\n")
}

// A Tally counts what a run does. It is safe for concurrent use.
type Tally struct {
	// Faulty is set while a fault lasts.
	Faulty atomic.Bool

	mu     sync.Mutex
	counts Counts
}

func newTally() *Tally { return &Tally{counts: Counts{Of: map[Count]int64{}}} }

// Add adds n to a count.
func (t *Tally) Add(name Count, n int64) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.counts.Of[name] += n
}

// Get returns one count.
func (t *Tally) Get(name Count) int64 {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.counts.Of[name]
}

// Counts returns a copy of all.
func (t *Tally) Counts() (all Counts) {
	t.mu.Lock()
	defer t.mu.Unlock()
	all.Merge(t.counts)
	return all
}

func (t *Tally) countRead(r ledger.Read, verdict ledger.Verdict) {
	t.mu.Lock()
	defer t.mu.Unlock()
	countIf := func(holds bool, name Count) {
		if holds {
			t.counts.Of[name]++
		}
	}
	t.counts.Of[Reads]++
	countIf(verdict.Distinct, DistinctReads)
	countIf(r.Direct > 0, directReads)
	countIf(t.Faulty.Load(), ReadsInFault)
	countIf(verdict.Staleness > 0, staleReads)
	t.counts.LongestStaleness = max(t.counts.LongestStaleness, verdict.Staleness)
}

func (t *Tally) countSource(got gorge.Result[Record]) {
	if got.Stale {
		t.Add(standIns, 1)
	} else {
		t.Add(answersFrom(got.Source), 1)
	}
}

func (t *Tally) countPart(o *ledger.Origin) {
	t.Add(parts, 1)
	if o.Part().Part() != nil {
		t.Add(deepParts, 1)
	}
	if o.Confined() {
		t.Add(confined, 1)
	}
}

func (t *Tally) countWrite(method string, outcome ledger.Outcome) {
	switch outcome {
	case ledger.Acknowledged:
		t.Add(acknowledged(method), 1)
	case ledger.Queued, ledger.Undecided:
		t.Add(Unconfirmed+Count(method), 1)
	}
}
