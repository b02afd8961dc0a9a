//go:build !second

package sim

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"time"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/integration/ledger"
	"github.com/gorgecache/gorge/integration/workload"
)

// judge runs once the nodes have recovered. It leaves no stale row and no open audit for the next round.
func (a *auditScenario) judge(d workload.Dice) {
	a.awaitAudits()
	for _, s := range a.shelves {
		a.judgeAlarms(s)
	}

	// The round's readers have had most of its stale rows mended.
	s := workload.Pick(d, a.shelves)
	s.change(d, d.IntN(len(s.rows)))
	a.note("its invalidation is forgotten")

	nodes := a.Nodes()
	d.Shuffle(len(nodes), func(i, j int) { nodes[i], nodes[j] = nodes[j], nodes[i] })
	for _, n := range nodes {
		a.sweepUndisturbed(d, n)
	}
}

// awaitAudits outlasts an audit: two loads and the pause between them, a Sync, and the two steps of a removal.
func (a *auditScenario) awaitAudits() {
	time.Sleep(2*slowestLoad + 2*a.MaxStaleness + 3*a.redisTimeout)
}

// mismatchesOf also counts those of the nodes that have exited.
func (a *auditScenario) mismatchesOf(s *shelf) (total uint64) {
	a.mu.Lock()
	defer a.mu.Unlock()
	for _, views := range a.views {
		total += views[s.number].mismatches()
	}
	return total
}

// judgeAlarms allows a mismatch only after an invalidation that was not acknowledged in time, or that Redis may have lost.
func (a *auditScenario) judgeAlarms(s *shelf) {
	found := a.mismatchesOf(s) - s.earlierMismatches
	if s.isExcused.Load() || a.forgot.Load() {
		a.Tally.Add(mismatchesInRounds, int64(found))
		return
	}
	a.Tally.Add(timelyChanges, s.changes.Load())
	a.Tally.Add(innocentReads, s.outdatedReads.Load())
	if found > 0 {
		a.blame(auditIsFair, s, s.prefix, "the nodes count %d mismatches in %s, though each invalidation was acknowledged within %v", found, s.prefix, 2*a.MaxStaleness)
	}
}

// blame reports a violation, with the history of a key since the round began.
func (a *auditScenario) blame(broken ledger.Rule, s *shelf, key, format string, args ...any) {
	a.Report(&ledger.Violation{Rule: broken, Detail: fmt.Sprintf(format, args...), Key: key, From: s.began, To: a.Now()})
}

// sweepUndisturbed repeats a sweep that has met a leftover of the faults, such as a silent connection. An audit may give up then.
func (a *auditScenario) sweepUndisturbed(d workload.Dice, n *workload.Node) {
	for began := a.Now(); !a.Over(); a.awaitAudits() {
		before := a.disturbances()
		stale, failures, err := a.sweep(d, n)
		switch {
		case err == nil && a.disturbances() == before:
			a.count(stale)
			for _, f := range failures {
				a.blame(f.broken, f.view.shelf, f.view.shelf.key(f.id), "%v, %s", f.staleRow, f.text)
			}
			return
		case a.Now()-began > a.Patience:
			a.Report(&ledger.Violation{Rule: workload.KeepsCaching, Detail: fmt.Sprintf("the nodes still fail %v after a fault: %v", a.Patience, err)})
		}
	}
}

func (a *auditScenario) disturbances() (total uint64) {
	for _, n := range a.Nodes() {
		stats := n.Stats()
		total += stats.RedisErrors + stats.Resubscriptions
	}
	return total
}

// A staleRow is one that a node has returned, though the source has changed it.
type staleRow struct {
	view        *shelfView
	id, version int
	isFromBatch bool
}

func (r staleRow) String() string {
	return fmt.Sprintf("node %d returned %s of %s, which the source had replaced", r.view.node.ID, versionName(r.version), r.view.shelf.key(r.id))
}

// A failure is what the audit has left undone about a stale row.
type failure struct {
	staleRow
	broken ledger.Rule
	text   string
}

// sweep has one node read each row once, while no other reads. So that node's audits alone must find the stale ones, and mend them everywhere.
func (a *auditScenario) sweep(d workload.Dice, n *workload.Node) (stale []staleRow, failures []failure, err error) {
	if err := a.syncAll(); err != nil {
		return nil, nil, err
	}
	due := map[*shelfView]uint64{}
	for _, s := range a.shelves {
		views := a.viewsOf(s)
		v := views[slices.IndexFunc(views, func(v *shelfView) bool { return v.node == n })]
		before := v.mismatches()
		found, err := v.readAll(d)
		if err != nil {
			return nil, nil, err
		}
		due[v] = before + uint64(len(found))
		stale = append(stale, found...)
	}
	if len(stale) == 0 {
		return nil, nil, nil
	}

	a.awaitAudits()
	if err := a.syncAll(); err != nil {
		return nil, nil, err
	}
	for _, r := range stale {
		if counted := r.view.mismatches(); counted < due[r.view] {
			failures = append(failures, failure{r, auditFinds, fmt.Sprintf("and counts %d mismatches, not %d", counted, due[r.view])})
			continue
		}
		for _, v := range a.viewsOf(r.view.shelf) {
			got, err := v.Get(context.Background(), strconv.Itoa(r.id)) // which is not audited
			if !errors.Is(err, gorge.ErrMiss) && got.Version != v.shelf.versions()[r.id] {
				failures = append(failures, failure{r, auditMends, fmt.Sprintf("and after its audit node %d has %s", v.node.ID, versionName(got.Version))})
			}
		}
	}
	return stale, failures, nil
}

func (a *auditScenario) syncAll() error {
	for _, n := range a.Nodes() {
		if err := n.Sync(context.Background()); err != nil {
			return err
		}
		if open := n.Stats().OpenBreakers; open > 0 {
			return fmt.Errorf("node %d has %d open breakers", n.ID, open)
		}
	}
	return nil
}

// readAll reads each row once, and returns the stale ones.
func (v *shelfView) readAll(d workload.Dice) (stale []staleRow, err error) {
	current := v.shelf.versions()
	for ids := d.Perm(len(current)); len(ids) > 0; {
		got, err := workload.Pick(d, readMethods)(v, ids)
		if err != nil {
			return nil, err
		}
		for _, id := range slices.Sorted(maps.Keys(got)) {
			if got[id] != current[id] {
				stale = append(stale, staleRow{view: v, id: id, version: got[id], isFromBatch: len(got) > 1})
			}
		}
		ids = ids[len(got):]
		time.Sleep(time.Millisecond) // for the audit's load, so that the next finds room
	}
	return stale, nil
}

func (a *auditScenario) count(mended []staleRow) {
	for _, r := range mended {
		for name, applies := range map[workload.Count]bool{
			mendedRows:     true,
			mendedInBatch:  r.isFromBatch,
			mendedAbsences: r.version == absent,
			mendedRemovals: r.view.shelf.versions()[r.id] == absent,
		} {
			if applies {
				a.Tally.Add(name, 1)
			}
		}
	}
}
