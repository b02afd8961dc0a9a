package freshness

import (
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/gorgecache/gorge/integration/ledger"
	"github.com/gorgecache/gorge/integration/redistest"
	"github.com/gorgecache/gorge/integration/workload"
)

// names are 16 groups of 18 items, 3 pages and 3 sites, and 48 tags.
var names = workload.NewNames(16, 18, 3, 48)

// A plan says what to check, and how hard.
type plan struct {
	topology  redistest.Topology
	kind      durability
	open      workload.Opener
	namespace string
	seed      uint64
	faults    []fault

	maxStaleness, redisTimeout time.Duration
	// The run ends once it has had this many rounds of faults and checked this many reads,
	// and the runs beside it have reached their goal, or else at its limit.
	rounds int
	reads  int64
	goal   *goal
	limit  time.Duration
	// These three are described in workload.Config.
	burst    int
	patience time.Duration
	hunt     ledger.Rule
}

// A run is one deployment under traffic and faults.
type run struct {
	plan
	*workload.Run
	redis     *redistest.Deployment
	fleet     fleet
	journal   journal
	otherKeys atomic.Int64 // counts the names that unusedKeyOn has tried
}

func (p plan) start(t *testing.T) *run {
	r := &run{plan: p}
	config := redistest.Config{Replicas: 1, AOF: p.kind == durable, Partitions: canPartition}
	if p.kind == durable {
		config.Replicas = p.writeReplicas()
	}
	r.redis = redistest.Start(t, p.topology, config)
	r.Run = workload.NewRun(workload.Config{
		Names: names, Seed: p.seed, MaxStaleness: p.maxStaleness, Patience: p.patience, Hunt: p.hunt,
		Pace:    workload.Pace{Readers: 3, Burst: p.burst, ReaderNap: 7 * time.Millisecond, WriterNap: 30 * time.Millisecond},
		Weights: workload.UsualWeights(),
	})
	r.journal.now = r.Now
	for _, role := range roles {
		r.startNode(t, role)
	}
	return r
}

func (p plan) writeReplicas() int {
	if p.kind == durable && p.topology != redistest.Single {
		return 1
	}
	return 0
}

func (r *run) execute(t *testing.T) {
	defer r.Stop()
	for _, n := range r.Nodes() {
		r.StartTraffic(n)
	}
	var deck []fault
	for number := 0; !r.finished(number); number++ {
		// Each round has dice of its own, so that what one draws never depends on how another went.
		s := stage{t, r, workload.NewDice(r.seed, uint64(number)), &round{}}
		if len(deck) == 0 {
			deck = slices.Clone(r.faults)
			s.Shuffle(len(deck), func(i, j int) { deck[i], deck[j] = deck[j], deck[i] })
		}
		s.play(deck[0])
		deck = deck[1:]
	}
}

// finished says whether to stop after so many rounds. At the limit it reports what the run still lacks.
func (r *run) finished(rounds int) bool {
	if r.Over() {
		return true
	}
	if rounds < r.rounds {
		return false
	}
	shortfalls := slices.Concat(r.shortfalls(), r.goal.shortfalls())
	if r.Now() <= r.limit {
		return len(shortfalls) == 0 && r.hunt == ""
	}
	for _, shortfall := range shortfalls {
		r.Report(shortfall)
	}
	return true
}

func (r *run) shortfalls() workload.Shortfalls {
	counts := r.Tally.Counts()
	all := counts.Shortfalls(r.reads)
	lost := counts.Of[workload.LostWrites]
	mustLose := slices.ContainsFunc(r.faults, fault.losesWrites)
	all.Demand(!mustLose || lost > 0, workload.EnoughTraffic, "Redis lost no write")
	losses, repaired := r.fleet.repairs()
	all.Demand(lost == 0 || losses > 0 && repaired > 0, workload.EnoughTraffic, "the nodes count %d losses and %d repairs", losses, repaired)
	return slices.Concat(all, evictionShortfalls(counts), heirShortfalls(counts))
}
