package sim

import (
	"cmp"
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"strings"
	"testing"

	"github.com/gorgecache/gorge/integration/workload"
)

var (
	faultsFlag = flag.Int64("faults", 600, "the faults to inflict")
	fromFlag   = flag.Uint64("from", 1, "the first seed, or 0 for a random one")
	seedFlag   = flag.Uint64("seed", 0, "run this seed alone")
	traceFlag  = flag.Bool("trace", false, "with -seed, print every packet, answer and log line")
	onlyFlag   = flag.String("only", "", "the names of the only faults to inflict, with commas between them")
)

func chosenFaults() []string {
	if *onlyFlag != "" {
		return strings.Split(*onlyFlag, ",")
	}
	return faultNames(anyFault)
}

func TestSimulation(t *testing.T) {
	if os.Getenv(workerVariable) != "" {
		serveJobs(t)
		return
	}
	faults := chosenFaults()
	if _, err := faultsNamed(faults); err != nil {
		t.Fatal(err)
	}
	if *seedFlag != 0 {
		runAlone(t, job{Seed: *seedFlag, Faults: faults, Trace: *traceFlag})
		return
	}

	first := job{Seed: cmp.Or(*fromFlag, 1+rand.Uint64N(1e9)), Faults: faults}
	fmt.Printf("sim: from seed %d\n", first.Seed)
	seen := search{build: thisBuild(), job: first, faults: *faultsFlag, wanted: anyFinding, replayEvery: 10}.run(t)
	fmt.Printf("%v\nsim: %v\nsim: %d of %d seeds that were run twice replayed exactly\n", seen.counts, seen, seen.replayed, seen.rerun)
	fmt.Printf("sim: %d lost writes were checked after their node had exited\n", seen.counts.Of[workload.InheritedWrites])
	for _, r := range seen.found {
		report(t, r)
	}
	if t.Failed() || *onlyFlag != "" {
		return
	}
	for _, shortfall := range shortfalls(seen.counts, faults) {
		t.Errorf("%s: %s", shortfall.Rule, shortfall.Detail)
	}
}

func shortfalls(counts workload.Counts, faults []string) workload.Shortfalls {
	const readsPerFault = 10
	all := counts.Shortfalls(readsPerFault * *faultsFlag)
	all.Demand(counts.Of[workload.LostWrites] > 0, workload.EnoughTraffic, "Redis lost no write")
	all.Demand(counts.Of[workload.InheritedWrites] > 0, workload.EnoughTraffic, "Redis lost no write of a node that had exited")
	for _, name := range faults {
		all.Demand(counts.Of[workload.Faults+workload.Count(name)] > 0, workload.EnoughTraffic, "the fault %q never struck", name)
	}
	return all
}

// runAlone tries a seed until it fails, since not every seed replays exactly.
func runAlone(t *testing.T, j job) {
	const tries = 20
	w, err := thisBuild().startWorker(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	defer w.stop()
	for try := 1; ; try++ {
		r, trace, err := w.do(j)
		if err != nil {
			t.Fatal(err)
		}
		if len(r.Findings) > 0 || try == tries {
			fmt.Printf("%ssim: run %d of seed %d: %s, %d violations\n", trace, try, j.Seed, r.Counts.Headline(), len(r.Findings))
			report(t, r)
			return
		}
	}
}

func report(t *testing.T, r result) {
	t.Helper()
	again := fmt.Sprint("-seed ", r.Seed)
	if *onlyFlag != "" {
		again += fmt.Sprintf(" -only '%s'", *onlyFlag)
	}
	for _, f := range r.Findings {
		t.Errorf("seed %d breaks the rule %q:\n%s\nto run it again: make sim ARGS=\"%s\", and add -trace to see every packet", r.Seed, f.Rule, f.Text, again)
	}
}
