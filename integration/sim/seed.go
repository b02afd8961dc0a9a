package sim

import (
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/gorgecache/gorge/integration/ledger"
	"github.com/gorgecache/gorge/integration/workload"
	"github.com/gorgecache/gorge/internal/bubble"
	"github.com/gorgecache/gorge/internal/random"
)

const roundsPerSeed = 6

// A job is one seed to run.
type job struct {
	Seed uint64
	// Faults names those that the seed may choose from.
	Faults []string
	// Audit puts the audit's scenario in place of the workload's traffic.
	Audit bool
	// PatientWriters is described in workload.Config.
	PatientWriters bool
	// IgnoresLogs lets a false alarm pass, so that the run goes on to show what harm follows.
	IgnoresLogs bool
	// Trace prints every packet, answer and log line.
	Trace bool
}

// A result is what came of a job.
type result struct {
	Seed     uint64
	Counts   workload.Counts
	Findings []finding
	// Fingerprint is the same for two runs in which the same packets set out, and the same answers came, at the same times.
	Fingerprint uint64
}

// A finding is a violation, explained.
type finding struct {
	Rule ledger.Rule
	Text string
}

// run has the process to itself, since it replaces the nodes' randomness.
func (j job) run(t *testing.T) (r result) {
	allowed, err := faultsNamed(j.Faults)
	if err != nil {
		t.Fatal(err)
	}
	bubble.Test(t, func(t *testing.T) {
		shared := newChance(j.Seed)
		defer random.Replace(shared)()
		d := workload.NewDice(j.Seed, 0)
		w := newWorld(t, j, d, shared)
		faults := someOf(d, allowed)
		for round := 0; round < roundsPerSeed && !w.Over(); round++ {
			w.play(d.Split(), faults)
		}
		w.close()
		r = w.result()
	})
	return r
}

// someOf keeps a few, or many. A fault that is in every seed would hide what only shows without it.
func someOf(d workload.Dice, faults []fault) []fault {
	always, share := workload.Pick(d, faults), 5+d.IntN(60)
	return slices.DeleteFunc(slices.Clone(faults), func(f fault) bool { return !d.Percent(share) && f.name != always.name })
}

// play is one round: some faults that overlap, and the recovery from them.
func (w *world) play(d workload.Dice, faults []fault) {
	endTraffic := w.scenario.begin(d)
	span := d.Between(20*time.Millisecond, 300*time.Millisecond)
	var running sync.WaitGroup
	after := func(wait time.Duration, do func()) {
		running.Go(func() {
			time.Sleep(wait)
			do()
		})
	}
	after(d.Between(0, span), func() { w.takeSnapshot() })
	for range 1 + d.IntN(w.mostFaults) {
		f, own := workload.Pick(d, faults), d.Split()
		after(d.Between(0, span), func() { w.newStage(own).suffer(f) })
	}

	// Later writes would cover up for one that is never replayed, but writes that race with recovery matter too.
	w.Tally.Faulty.Store(true)
	if d.Percent(50) {
		time.Sleep(span)
		defer w.StopWriters()()
	}
	running.Wait()
	endTraffic()
	w.Tally.Faulty.Store(false)
	time.Sleep(d.Between(0, 10*w.network.latency))
	defer w.StopWriters()()
	w.network.drain()
	w.note("the faults are over")
	w.CheckRecovery(d, w.forgot.Load())
	if !w.Over() {
		w.scenario.judge(d)
		w.forgot.Store(false)
	}
}

func (w *world) result() result {
	r := result{Seed: w.Seed, Counts: w.Tally.Counts(), Fingerprint: w.recorder.fingerprint.Load()}
	for rule, violations := range w.Findings() {
		first := violations[0]
		r.Findings = append(r.Findings, finding{rule, w.Ledger.Explain(first, w.recorder.eventsOf(first.Key)...)})
	}
	return r
}
