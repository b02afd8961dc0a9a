package sim

import (
	"errors"
	"fmt"
	"runtime"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/gorgecache/gorge/integration/workload"
)

// A search runs one seed after another, on all processors.
type search struct {
	build build
	// job has the first seed.
	job job
	// It ends after so many faults, or at the first finding that is wanted.
	faults int64
	wanted func(finding) bool
	// Of so many seeds one is run twice, to see whether it replays. Zero is none.
	replayEvery uint64
}

// An outcome is what a search has seen.
type outcome struct {
	seeds, rerun, replayed int
	counts                 workload.Counts
	took                   time.Duration
	// found holds the seeds with a wanted finding, and only those findings.
	found []result
}

func anyFinding(finding) bool { return true }

func (s search) run(t *testing.T) outcome {
	t.Helper()
	began := time.Now()
	p := &progress{search: s, next: s.job.Seed}
	errs := make([]error, runtime.GOMAXPROCS(0))
	var workers sync.WaitGroup
	for i := range errs {
		workers.Go(func() {
			errs[i] = p.work(t)
			p.end()
		})
	}
	workers.Wait()
	if err := errors.Join(errs...); err != nil {
		t.Fatal(err)
	}
	p.took = time.Since(began)
	return p.outcome
}

// A progress is a search under way.
type progress struct {
	search
	mu    sync.Mutex
	next  uint64
	ended bool
	outcome
}

func (p *progress) work(t *testing.T) error {
	w, err := p.build.startWorker(t.Context())
	if err != nil {
		return err
	}
	defer w.stop()
	for j, more := p.take(); more; j, more = p.take() {
		r, _, err := w.do(j)
		if err != nil {
			return err
		}
		p.add(r)
		if p.replayEvery == 0 || j.Seed%p.replayEvery != 0 {
			continue
		}
		again, _, err := w.do(j)
		if err != nil {
			return err
		}
		p.addRerun(r, again)
	}
	return nil
}

func (p *progress) take() (j job, more bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	j = p.job
	j.Seed = p.next
	p.next++
	return j, !p.ended && len(p.found) == 0 && p.counts.Sum(workload.Faults) < p.faults
}

func (p *progress) end() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.ended = true
}

func (p *progress) add(r result) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.seeds++
	p.counts.Merge(r.Counts)
	p.keepFindings(r)
}

// addRerun leaves the second run out of the counts.
func (p *progress) addRerun(first, again result) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.rerun++
	if again.Fingerprint == first.Fingerprint {
		p.replayed++
	} else {
		p.keepFindings(again)
	}
}

func (p *progress) keepFindings(r result) {
	r.Findings = slices.DeleteFunc(r.Findings, func(f finding) bool { return !p.wanted(f) })
	if len(r.Findings) > 0 {
		p.found = append(p.found, r)
	}
}

func (o outcome) String() string {
	return fmt.Sprintf("%d seeds in %v: %s", o.seeds, o.took.Round(time.Second), o.counts.Headline())
}
