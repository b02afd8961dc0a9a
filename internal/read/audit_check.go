package read

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/gorgecache/gorge/internal/l1"
	"github.com/gorgecache/gorge/internal/loading"
	"github.com/gorgecache/gorge/internal/tasks"
	"github.com/gorgecache/gorge/internal/values"
)

// A check is one audit of some hits. A hit is a mismatch if all of these hold:
//
//  1. A field of it differs from what the loader returns.
//  2. After each pause, the loader returns the same for that field. So it is no timestamp or random number.
//  3. No write has covered the key by then, and the node can be sure of that.
type check[T any] struct {
	view    *View[T]
	ctx     context.Context
	request request[T]
	pauses  []time.Duration
	// began is when all the suspects were known to be valid.
	began          l1.Stamp
	releaseHistory func()
	suspects       []*suspect[T]
	// hasPermit is set while the check holds one of the node's permits for audits' loads.
	hasPermit bool
}

// A suspect is a hit that has not been cleared yet.
type suspect[T any] struct {
	item *cached[T]
	// last is the hit itself, and then the loader's latest answer.
	last snapshot
	// fields are those in which the hit differs from every answer so far.
	fields []values.Path
}

// A snapshot is a value that its readers cannot change any more.
type snapshot struct {
	encoded []byte
	absent  bool
}

// newCheck takes its snapshots on the caller's goroutine, before that caller has the values and might change them.
func (v *View[T]) newCheck(ctx context.Context, req request[T], hits []*cached[T]) *check[T] {
	memory := v.node.Memory
	now := memory.Moment()
	ctx = context.WithValue(loading.Scope{}.Into(context.WithoutCancel(ctx)), inAudit{}, true)
	c := &check[T]{view: v, ctx: ctx, request: req, began: now.Stamp, releaseHistory: memory.KeepHistory(now.Stamp)}
	for _, item := range hits {
		if item.isBuiltFromStale || !v.node.mayServe(&item.Entry, now, v.settings.MaxStaleness) {
			continue
		}
		if taken, ok := v.snapshotOf(item); ok {
			c.suspects = append(c.suspects, &suspect[T]{item: item, last: taken})
		}
	}
	return c
}

func (v *View[T]) snapshotOf(item *cached[T]) (_ snapshot, ok bool) {
	switch {
	case item.absent:
		return snapshot{absent: true}, true
	case item.original != nil:
		return snapshot{encoded: item.original.encoded}, true
	}
	encoded, err := v.coder.Snapshot(&item.value)
	return snapshot{encoded: encoded}, err == nil
}

func (c *check[T]) run() {
	c.compareWithSource(func(s *suspect[T], changed []values.Path) { s.fields = changed })
	for _, pause := range c.pauses {
		if len(c.suspects) == 0 || !c.pause(pause) {
			return
		}
		//guard:audit-ignores-volatile-fields replace arg 1 with func(*suspect[T], []values.Path) {} -> TestAuditIgnoresAFieldThatDiffersAtEveryLoad
		c.compareWithSource(func(s *suspect[T], changed []values.Path) { s.fields = without(s.fields, changed) })
	}
	c.dropExplained()
	for _, s := range c.suspects {
		c.view.reportMismatch(c.ctx, s.item, s.fields[0])
	}
}

// without returns those of fields that overlap none of others.
func without(fields, others []values.Path) []values.Path {
	return slices.DeleteFunc(fields, func(field values.Path) bool { return slices.ContainsFunc(others, field.Overlaps) })
}

// compareWithSource loads the suspects, and tells update what has changed since each one's last snapshot.
// One that is then left with no field has passed. One that gets no answer to judge it by is dropped.
func (c *check[T]) compareWithSource(update func(s *suspect[T], changed []values.Path)) {
	var left []*suspect[T]
	for i, w := range c.load() {
		s := c.suspects[i]
		changed, ok := c.compare(s, &w)
		if !ok {
			continue
		}
		update(s, changed)
		if len(s.fields) == 0 {
			c.view.counts.AuditChecks.Add(1)
		} else {
			left = append(left, s)
		}
	}
	c.suspects = left
}

// load runs the loader as any other load of the view, but shares and caches nothing.
func (c *check[T]) load() []want[T] {
	wanted := make([]want[T], len(c.suspects))
	for i, s := range c.suspects {
		wanted[i] = want[T]{key: strings.Clone(s.item.Key), open: true}
	}
	private := call[T]{caller: c.view.nobody(), view: c.view, request: c.request, isPrivate: true}
	private.joinOrStart(c.ctx, wanted)
	for i := range wanted {
		wanted[i].result = private.await(c.ctx, &wanted[i])
		wanted[i].place.Leave()
	}
	return wanted
}

func (c *check[T]) compare(s *suspect[T], answer *want[T]) (changed []values.Path, ok bool) {
	if !speaksForSource(answer) {
		return nil, false
	}
	next, ok := c.view.snapshotOf(answer.result.cached)
	last := s.last
	s.last = next
	switch {
	case !ok, last.absent && next.absent:
		return nil, ok
	case last.absent || next.absent:
		return []values.Path{""}, true
	case s.item.absent:
		return nil, true // both loads have found the record, whatever else differs between them
	}
	changed, err := c.view.coder.Diff(last.encoded, next.encoded)
	return changed, err == nil
}

// speaksForSource is false for a failed load, and for a fallback: a value that its loader would not have cached, or has built from old ones.
func speaksForSource[T any](answer *want[T]) bool {
	got := &answer.result
	if got.cached == nil || got.ownerOnly || got.builtFromL1 || got.cached.isBuiltFromStale {
		return false
	}
	notes := answer.load.Notes()
	return !notes.HasTTL || notes.TTL > 0
}

// pause gives an invalidation time to arrive, and reports whether the check is to go on.
func (c *check[T]) pause(d time.Duration) bool {
	n := c.view.node
	needsPermit := c.hasPermit
	c.releasePermit()
	//guard:audit-waits false -> TestAuditWaitsForAnInvalidation
	if !tasks.Sleep(n.Life, d, nil) {
		return false
	}
	c.dropSuperseded()
	if needsPermit {
		c.hasPermit = n.auditLoads.Acquire(n.Life, 1) == nil
		return c.hasPermit && c.view.mayLoadForAudit()
	}
	return true
}

func (c *check[T]) dropSuperseded() {
	c.suspects = slices.DeleteFunc(c.suspects, func(s *suspect[T]) bool {
		return c.view.node.Memory.Superseded(s.item.Key, s.item.Tags, c.began)
	})
}

// dropExplained keeps only the suspects that no write has covered. A node that has missed a message has dropped everything, which covers all.
func (c *check[T]) dropExplained() {
	c.releasePermit()
	test := c.view.settings.Audit.Test
	if len(c.suspects) == 0 {
		return
	}
	//guard:audit-syncs drop operand 3 -> TestAuditJudgesNothingWhileMessagesAreLate
	if test != nil && test.AwaitsReplay() || c.view.node.Sync(c.ctx) != nil {
		c.suspects = nil
	}
	c.dropSuperseded()
}

func (c *check[T]) releasePermit() {
	if c.hasPermit {
		c.hasPermit = false
		c.view.node.auditLoads.Release(1)
	}
}

func (c *check[T]) end() {
	c.releasePermit()
	c.releaseHistory()
}
