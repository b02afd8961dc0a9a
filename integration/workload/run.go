package workload

import (
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/gorgecache/gorge/integration/ledger"
)

// The rules that the workload judges, beside the ledger's.
const (
	FetchAnswers  ledger.Rule = "guarantee 5 (Fetch answers)"
	KeepsCaching  ledger.Rule = "keeps caching"
	KeepsWriting  ledger.Rule = "writes are confirmed again"
	KeepsCounting ledger.Rule = "counts and resets are exact"
	EnoughTraffic ledger.Rule = "enough traffic"
)

// Config describes a Run.
type Config struct {
	Names        *Names
	Seed         uint64
	MaxStaleness time.Duration
	// Patience is how long a call may take, and how long the nodes may take to recover from a fault.
	Patience time.Duration
	Pace     Pace
	Weights  Weights
	// PatientWriters never give up on a write.
	PatientWriters bool
	// Hunt makes the run go on until this rule is broken. Without it, any violation ends the run.
	Hunt ledger.Rule
	// OnAnswer, if set, hears a description of what each call has returned.
	OnAnswer func(node int, method, key, answer string)
}

// A Run is some nodes under traffic. It is safe for concurrent use.
type Run struct {
	Config
	Ledger *ledger.Ledger
	Tally  *Tally

	began    time.Time
	lastRead atomic.Int64 // of the clock
	writers  gate
	hearing  hearing
	callers  sync.WaitGroup
	suspect  atomic.Pointer[string] // the key whose load was overtaken last
	over     atomic.Bool

	mu         sync.Mutex
	nodes      []*Node // those that are running
	joined     int
	violations map[ledger.Rule][]*ledger.Violation // the first few of each
}

// NewRun returns a run with no nodes, whose clock starts now.
func NewRun(cfg Config) *Run {
	r := &Run{Config: cfg, Tally: newTally(), began: time.Now(), violations: map[ledger.Rule][]*ledger.Violation{}}
	r.Ledger = ledger.New(r.Now, cfg.MaxStaleness)
	return r
}

// Now never returns the same moment twice. A fake clock stands still
// between a write and the next read, and the ledger would not know which came first.
func (r *Run) Now() ledger.Moment {
	for {
		last := r.lastRead.Load()
		now := max(int64(time.Since(r.began)), last+1)
		if r.lastRead.CompareAndSwap(last, now) {
			return ledger.Moment(now)
		}
	}
}

// Over reports whether a violation, or Stop, has ended the run.
func (r *Run) Over() bool { return r.over.Load() }

// Stop ends the traffic, and waits for the calls under way.
func (r *Run) Stop() {
	r.over.Store(true)
	r.callers.Wait()
}

// Report notes a violation, unless it is nil.
func (r *Run) Report(v *ledger.Violation) {
	const keptPerRule = 5
	if v == nil {
		return
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if len(r.violations[v.Rule]) < keptPerRule {
		r.violations[v.Rule] = append(r.violations[v.Rule], v)
	}
	if r.Hunt == "" || r.Hunt == v.Rule {
		r.over.Store(true)
	}
}

// Findings returns the first few violations of each rule.
func (r *Run) Findings() map[ledger.Rule][]*ledger.Violation {
	r.mu.Lock()
	defer r.mu.Unlock()
	return maps.Clone(r.violations)
}

// Nodes returns those that are running, the oldest first.
func (r *Run) Nodes() []*Node {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Clone(r.nodes)
}

// NodesWithL1 leaves out the auditor.
func (r *Run) NodesWithL1() []*Node {
	return slices.DeleteFunc(r.Nodes(), func(n *Node) bool { return n.kind.auditor })
}

// Auditor returns the node that has no L1. A run must have one, which never exits.
func (r *Run) Auditor() *Node {
	nodes := r.Nodes()
	return nodes[slices.IndexFunc(nodes, func(n *Node) bool { return n.kind.auditor })]
}

// After returns the node that follows n, or the first.
func (r *Run) After(n *Node) *Node {
	nodes := r.Nodes()
	return nodes[(slices.Index(nodes, n)+1)%len(nodes)]
}
