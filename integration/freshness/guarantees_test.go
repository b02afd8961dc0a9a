package freshness

import (
	"cmp"
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/gorgecache/gorge/integration/redistest"
	"github.com/gorgecache/gorge/integration/workload"
)

var (
	chaos      = flag.Bool("chaos", false, "make TestGuarantees a long run, on all deployments at once")
	faultsFlag = flag.Int64("faults", 300, "with -chaos, the faults to inflict, on all deployments together")
	limitFlag  = flag.Duration("limit", 15*time.Minute, "with -chaos, the time after which too few faults are a failure")
	onlyFlag   = flag.String("only", "", "the names of the only faults to inflict, with commas between them")
	seedFlag   = flag.Uint64("seed", 0, "repeat the faults of an earlier run")
	seed       = sync.OnceValue(func() uint64 { return cmp.Or(*seedFlag, 1+rand.Uint64N(1e9)) })
)

func TestMain(m *testing.M) { redistest.Main(m) }

// shortPlan has long timeouts, because it runs under the race detector and beside other tests.
func shortPlan(topology redistest.Topology, kind durability) plan {
	faults, _ := faultsFor(topology, kind)
	return plan{
		topology: topology, kind: kind, open: workload.OpenGorge, namespace: "freshness", seed: seed(), faults: faults,
		maxStaleness: 800 * time.Millisecond, redisTimeout: 800 * time.Millisecond,
		rounds: 5, reads: 10_000, goal: &goal{}, limit: 2 * time.Minute, burst: 4, patience: time.Minute,
	}
}

// lossPlan is a short plan in which Redis forgets writes in every round.
func lossPlan(topology redistest.Topology) plan {
	p := shortPlan(topology, forgetful)
	p.faults = slices.DeleteFunc(p.faults, func(f fault) bool { return !f.losesWrites() })
	p.rounds = len(p.faults)
	return p
}

// chaosPlan inflicts every fault at least once.
func chaosPlan(topology redistest.Topology, kind durability) plan {
	p := shortPlan(topology, kind)
	if kind == forgetful {
		losses := lossPlan(topology).faults
		p.faults = slices.Concat(p.faults, losses, losses, losses)
	}
	p.maxStaleness = 400 * time.Millisecond
	p.redisTimeout = 300 * time.Millisecond
	p.rounds = len(p.faults)
	p.limit = *limitFlag
	p.burst = 10
	return p
}

// under narrows a plan to the faults of the given names.
func (p plan) under(names ...string) plan {
	p.faults = slices.DeleteFunc(p.faults, func(f fault) bool { return !slices.Contains(names, f.name) })
	p.rounds = min(p.rounds, len(p.faults))
	return p
}

func plans() (all []plan) {
	for _, topology := range redistest.Topologies() {
		if *chaos {
			all = append(all, chaosPlan(topology, durable), chaosPlan(topology, forgetful))
		} else {
			all = append(all, shortPlan(topology, durable), lossPlan(topology))
		}
	}
	if *onlyFlag != "" {
		for i, p := range all {
			all[i] = p.under(strings.Split(*onlyFlag, ",")...)
		}
	}
	return slices.DeleteFunc(all, func(p plan) bool { return len(p.faults) == 0 })
}

func TestGuarantees(t *testing.T) {
	fmt.Printf("freshness: seed %d, Redis as %s\n", seed(), redistest.Mode(t))
	total := &goal{}
	if *chaos {
		total = &goal{faults: *faultsFlag}
	}
	// The long run has the machine to itself, and takes all deployments at once, whatever -parallel says.
	places := make(chan struct{}, 2)
	if *chaos {
		places = make(chan struct{}, len(plans()))
	}
	var running sync.WaitGroup
	for _, p := range plans() {
		p.goal = total
		places <- struct{}{}
		running.Go(func() {
			defer func() { <-places }()
			t.Run(fmt.Sprint(p.topology, "/", p.kind), p.follow)
		})
	}
	running.Wait()

	counts, violations := total.progress()
	fmt.Printf("freshness: seed %d, %s, %d violations\n", seed(), counts.Headline(), violations)
	if counts.Sum(workload.Faults) == 0 {
		t.Error("no fault was inflicted")
	}
}

func (p plan) follow(t *testing.T) {
	r := p.start(t)
	p.goal.add(r)
	defer r.publish(t) // also after a fault that could not be brought about
	r.execute(t)
}

// publish logs the run's counts, and fails the test for each violation.
func (r *run) publish(t *testing.T) {
	_, leftOut := faultsFor(r.topology, r.kind)
	losses, repaired := r.fleet.repairs()
	counts := r.Tally.Counts()
	t.Log(strings.Join([]string{
		fmt.Sprintf("%s, %s, MaxStaleness %v, for %v:", r.topology, r.kind, r.maxStaleness, r.Now().Round(time.Second)),
		counts.String(),
		"keys that Redis evicted: " + counts.Itemize(evictions),
		fmt.Sprintf("nodes that started in a loss: %d; that exited in one: %s", counts.Of[startsInLoss], counts.Itemize(exitsInLoss)),
		fmt.Sprintf("lost writes that were checked after their node had exited: %d", counts.Of[workload.InheritedWrites]),
		fmt.Sprintf("the nodes count %d losses, and %d names repaired", losses, repaired),
		"faults left out on this host: " + cmp.Or(strings.Join(leftOut, ", "), "none"),
	}, "\n"))
	for broken, violations := range r.Findings() {
		for _, wrong := range violations {
			t.Errorf("%s:\n%s", broken, r.Ledger.Explain(wrong))
		}
	}
	if t.Failed() {
		t.Logf("last events (repeat with -seed %d):\n%s", r.seed, &r.journal)
	}
}
