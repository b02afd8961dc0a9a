//go:build !second

package sim

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/integration/ledger"
	"github.com/gorgecache/gorge/integration/workload"
)

// The workload's loaders give a new record at every load, which the audit rightly ignores. So the audit has traffic of its own, over
// a source that changes only when it is told to (audit_source.go). This file has that traffic, and audit_verdicts.go judges each round.

// An auditScenario has every hit audited, while rows change and their invalidations come at once, late or never.
type auditScenario struct {
	*world
	shelves []*shelf

	mu sync.Mutex
	// views has those of each node that has ever run, by shelf.
	views map[*workload.Node][]*shelfView
}

func newAuditScenario(w *world, d workload.Dice) scenario {
	a := &auditScenario{world: w, views: map[*workload.Node][]*shelfView{}}
	for i := range 2 + d.IntN(3) {
		a.shelves = append(a.shelves, newShelf(w, i, 1+d.IntN(4)))
	}
	return a
}

func (a *auditScenario) admit(n *workload.Node) {
	var views []*shelfView
	for _, s := range a.shelves {
		views = append(views, s.viewOn(n))
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	a.views[n] = views
}

// viewsOf returns a shelf's views on the nodes that are running, the oldest first.
func (a *auditScenario) viewsOf(s *shelf) (views []*shelfView) {
	a.mu.Lock()
	defer a.mu.Unlock()
	for _, n := range a.Nodes() {
		if own := a.views[n]; own != nil {
			views = append(views, own[s.number])
		}
	}
	return views
}

// begin starts the changes ahead of the faults, so that these meet every step of an audit.
func (a *auditScenario) begin(d workload.Dice) (end func()) {
	const readerCount = 3
	var readers, changers sync.WaitGroup
	var isOver atomic.Bool
	for _, s := range a.shelves {
		s.beginRound(a.mismatchesOf(s))
		isNeglected := d.Percent(30)
		for range 1 + d.IntN(len(s.rows)) {
			own := d.Split()
			changers.Go(func() { a.change(own, s, isNeglected) })
		}
	}
	for range readerCount {
		own := d.Split()
		readers.Go(func() {
			for !isOver.Load() {
				time.Sleep(own.Between(0, a.MaxStaleness/4))
				a.readSomething(own)
			}
		})
	}
	time.Sleep(d.Between(0, 3*a.MaxStaleness))
	return func() {
		changers.Wait()
		isOver.Store(true)
		readers.Wait()
	}
}

func (a *auditScenario) readSomething(d workload.Dice) {
	s := workload.Pick(d, a.shelves)
	v := workload.Pick(d, a.viewsOf(s))
	ids := d.Perm(len(s.rows))[:1+d.IntN(len(s.rows))]
	before := s.versions()
	got, err := workload.Pick(d, readMethods)(v, ids)
	if err != nil && !errors.Is(err, gorge.ErrClosed) {
		a.Report(&ledger.Violation{Rule: workload.FetchAnswers, Detail: fmt.Sprintf("node %d's read of %s failed: %v", v.node.ID, s.prefix, err)})
	}
	after := s.versions()
	for id, version := range got {
		if before[id] == after[id] && version != after[id] {
			s.outdatedReads.Add(1)
		}
	}
}

// change changes one row, and has some node invalidate it.
func (a *auditScenario) change(d workload.Dice, s *shelf, isNeglected bool) {
	time.Sleep(d.Between(0, 2*a.MaxStaleness))
	id := d.IntN(len(s.rows))
	changed := s.change(d, id)
	bound := 2 * a.MaxStaleness
	switch {
	case isNeglected && d.Percent(70):
		a.note("its invalidation is forgotten")
		s.isExcused.Store(true)
		return
	case isNeglected:
		time.Sleep(d.Between(bound, 2*bound))
	case d.Percent(40):
		time.Sleep(bound - d.Between(2*a.network.latency, 10*a.network.latency))
	case d.Percent(70):
		time.Sleep(d.Between(0, bound))
	}
	v := workload.Pick(d, a.viewsOf(s))
	if !a.invalidate(d, v, id) || a.Now()-changed > bound {
		s.isExcused.Store(true)
	}
}

// invalidate reports whether its write was acknowledged. The ledger hears of it, since a node with a write to replay may doubt Redis.
func (a *auditScenario) invalidate(d workload.Dice, v *shelfView, id int) bool {
	ctx := context.Background()
	byTag := func(tag string) func() error { return func() error { return v.InvalidateTags(ctx, tag) } }
	type write struct {
		method string
		scopes []ledger.Scope
		call   func() error
	}
	byKey := write{"Delete", ledger.Key.Scopes(v.shelf.key(id)), func() error { return v.loader.Delete(ctx, id) }}
	byOwnTag := write{"InvalidateTags", ledger.Tag.Scopes(v.shelf.tagOf(id)), byTag(v.shelf.tagOf(id))}
	chosen := workload.Pick(d, slices.Concat(slices.Repeat([]write{byKey, byOwnTag}, 3), []write{
		{"InvalidateTags", ledger.Tag.Scopes(v.shelf.tag()), byTag(v.shelf.tag())},
		{"Clear", ledger.Prefix.Scopes(v.shelf.prefix), func() error { return v.Clear(ctx) }},
	}))

	w := a.Ledger.Begin(chosen.method, v.node.ID, chosen.scopes)
	err := chosen.call()
	outcome := ledger.Undecided
	switch {
	case err == nil:
		outcome = ledger.Acknowledged
		a.Tally.Add(workload.Acknowledged+workload.Count(chosen.method), 1)
	case errors.Is(err, gorge.ErrUnavailable):
		outcome = ledger.Queued
		a.Tally.Add(workload.Unconfirmed+workload.Count(chosen.method), 1)
	}
	a.Ledger.End(w, outcome)
	a.note("node %d's %s of %v returns, %s", v.node.ID, chosen.method, chosen.scopes, outcome)
	return err == nil
}
