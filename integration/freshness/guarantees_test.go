package freshness

import (
	"cmp"
	"flag"
	"fmt"
	"math/rand/v2"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/gorgecache/gorge/integration/redistest"
)

var (
	chaos    = flag.Bool("chaos", false, "make TestGuarantees check 10 million reads under 200 faults")
	seedFlag = flag.Uint64("seed", 0, "repeat the faults of an earlier run")
	seed     = sync.OnceValue(func() uint64 { return cmp.Or(*seedFlag, 1+rand.Uint64N(1e9)) })
)

func TestMain(m *testing.M) { redistest.Main(m) }

// shortPlan has long timeouts, because it runs under the race detector and beside other tests.
func shortPlan(topology redistest.Topology) plan {
	faults, _ := faultsFor(topology)
	return plan{
		topology: topology, open: openGorge, namespace: "freshness", seed: seed(), faults: faults,
		maxStaleness: 800 * time.Millisecond, redisTimeout: 800 * time.Millisecond,
		rounds: 5, reads: 10_000, limit: 2 * time.Minute, burst: 4, patience: time.Minute,
	}
}

func chaosPlan(topology redistest.Topology) plan {
	p := shortPlan(topology)
	p.maxStaleness, p.redisTimeout = 600*time.Millisecond, 300*time.Millisecond
	p.rounds, p.reads, p.limit, p.burst = 70, 3_400_000, 15*time.Minute, 40
	return p
}

func TestGuarantees(t *testing.T) {
	fmt.Printf("freshness: seed %d, Redis as %s\n", seed(), redistest.Mode(t))
	var reads, faults, violations atomic.Int64
	follow := func(p plan) {
		t.Run(string(p.topology), func(t *testing.T) {
			r := p.start(t)
			defer func() { // also after a fault that could not be brought about
				reads.Add(r.tally.reads.Load())
				faults.Add(int64(sum(r.tally.faults)))
				violations.Add(int64(r.publish(t)))
			}()
			r.execute(t)
		})
	}
	// The long run has the machine to itself, and takes all topologies at once, whatever -parallel says.
	var running sync.WaitGroup
	for _, topology := range redistest.Topologies() {
		if *chaos {
			running.Go(func() { follow(chaosPlan(topology)) })
		} else {
			follow(shortPlan(topology))
		}
	}
	running.Wait()
	fmt.Printf("freshness: seed %d, %d reads checked under %d faults, %d violations\n", seed(), reads.Load(), faults.Load(), violations.Load())
}

// publish logs the run's counts, fails the test for each violation, and returns their number.
func (r *run) publish(t *testing.T) (violations int) {
	_, leftOut := faultsFor(r.topology)
	t.Logf("%s, MaxStaleness %v, for %v:\n%v\nfaults left out on this host: %s",
		r.topology, r.maxStaleness, r.now().Round(time.Second), r.tally, cmp.Or(strings.Join(leftOut, ", "), "none"))
	for broken, details := range r.findings() {
		violations += len(details)
		t.Errorf("%s:\n%s", broken, strings.Join(details, "\n"))
	}
	if t.Failed() {
		t.Logf("last events (repeat with -seed %d):\n%s", r.seed, &r.journal)
	}
	return violations
}
