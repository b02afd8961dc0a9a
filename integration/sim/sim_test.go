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
	auditFlag  = flag.Bool("audit", false, "run the audit's scenario alone, and with -seed that seed of it")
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
		runAlone(t, job{Seed: *seedFlag, Faults: faults, Audit: *auditFlag, Trace: *traceFlag})
		return
	}

	first := job{Seed: cmp.Or(*fromFlag, 1+rand.Uint64N(1e9)), Faults: faults}
	fmt.Printf("sim: from seed %d\n", first.Seed)
	if *auditFlag {
		simulateAudit(t, first, *faultsFlag)
		return
	}
	t.Run("workload", func(t *testing.T) { simulateWorkload(t, first, *faultsFlag) })
	t.Run("audit", func(t *testing.T) { simulateAudit(t, first, max(*faultsFlag/10, fewestAuditFaults)) })
}

// fewestAuditFaults are enough for each of the audit's counts.
const fewestAuditFaults = 80

func simulateWorkload(t *testing.T, first job, faults int64) {
	const readsPerFault = 10
	seen := search{build: thisBuild(), job: first, faults: faults, wanted: anyFinding, replayEvery: 10}.run(t)
	fmt.Printf("%v\nsim: %v\nsim: %d of %d seeds that were run twice replayed exactly\n", seen.counts, seen, seen.replayed, seen.rerun)
	counts := seen.counts
	fmt.Printf("sim: %d lost writes were checked after their node had exited\n", counts.Of[workload.InheritedWrites])

	all := counts.Shortfalls(readsPerFault * faults)
	all.Demand(counts.Of[workload.LostWrites] > 0, workload.EnoughTraffic, "Redis lost no write")
	all.Demand(counts.Of[workload.InheritedWrites] > 0, workload.EnoughTraffic, "Redis lost no write of a node that had exited")
	for _, name := range first.Faults {
		all.Demand(counts.Of[workload.Faults+workload.Count(name)] > 0, workload.EnoughTraffic, "the fault %q never struck", name)
	}
	conclude(t, first, seen, all)
}

func simulateAudit(t *testing.T, first job, faults int64) {
	first.Audit = true
	seen := search{build: thisBuild(), job: first, faults: faults, wanted: anyFinding, replayEvery: 10}.run(t)
	var all workload.Shortfalls
	for _, name := range auditCounts {
		fmt.Printf("%s: %d\n", name, seen.counts.Of[name])
		all.Demand(seen.counts.Of[name] > 0, workload.EnoughTraffic, "there were no %s", name)
	}
	fmt.Printf("sim: the audit, %v\nsim: %d of %d seeds that were run twice replayed exactly\n", seen, seen.replayed, seen.rerun)
	conclude(t, first, seen, all)
}

// conclude fails for what a search has found, or else for what it lacks.
func conclude(t *testing.T, first job, seen outcome, shortfalls workload.Shortfalls) {
	for _, r := range seen.found {
		report(t, first, r)
	}
	if t.Failed() || *onlyFlag != "" {
		return
	}
	for _, shortfall := range shortfalls {
		t.Errorf("%s: %s", shortfall.Rule, shortfall.Detail)
	}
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
			report(t, j, r)
			return
		}
	}
}

func report(t *testing.T, j job, r result) {
	t.Helper()
	again := fmt.Sprint("-seed ", r.Seed)
	if j.Audit {
		again += " -audit"
	}
	if *onlyFlag != "" {
		again += fmt.Sprintf(" -only '%s'", *onlyFlag)
	}
	for _, f := range r.Findings {
		t.Errorf("seed %d breaks the rule %q:\n%s\nto run it again: make sim ARGS=\"%s\", and add -trace to see every packet", r.Seed, f.Rule, f.Text, again)
	}
}
