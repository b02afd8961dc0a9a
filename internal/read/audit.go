package read

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/gorgecache/gorge/internal/loading"
	"github.com/gorgecache/gorge/internal/random"
	"github.com/gorgecache/gorge/internal/stats"
)

// An audit compares a hit with what its loader returns now. This file chooses the hits, and audit_check.go judges them.

const (
	// maxAuditLoads bounds the loaders that a node runs for audits.
	maxAuditLoads = 4
	// maxAudits bounds the audits of one type, most of which are waiting for an invalidation.
	maxAudits = 64
	// On average a node starts at most one audit in each auditInterval, however many hits it has. It can save up for auditBurst.
	auditInterval, auditBurst = 5 * time.Millisecond, 2000
	// auditPause is how long a view is not audited after one of its loads has failed.
	auditPause = 10 * time.Second
)

// Audit is a view's setting. Its zero value audits nothing.
type Audit struct {
	// Share is that of the hits which are checked.
	Share float64
	// Test, if set, makes each check part of its hit, and hears of the mismatches.
	Test AuditTest
}

// An AuditTest is a test whose nodes are audited.
type AuditTest interface {
	// Join is called by each audited view, with what counts its node's queued writes.
	Join(queued func() int)
	// AwaitsReplay reports whether any of those nodes has one. It may be the write that explains a difference.
	AwaitsReplay() bool
	Mismatch(view, key, field string)
}

// auditState is shared by the views of a type.
type auditState struct {
	// pausedUntil is set by a failed load.
	pausedUntil atomic.Int64

	mu sync.Mutex
	// running counts the audits, and keys holds what they are about.
	running int
	keys    map[string]bool
	// logged holds when a mismatch was last logged.
	logged map[mismatch]time.Duration
}

// inAudit marks the context of an audit's loader, whose own reads are not audited.
type inAudit struct{}

// setUpAudit is called as the view is made.
func (v *View[T]) setUpAudit() {
	audit := &v.settings.Audit
	if v.settings.MemoryOnly && !v.coder.IsWhole() {
		*audit = Audit{}
	}
	v.auditBelow = uint64(audit.Share * drawRange)
	if audit.Test != nil {
		audit.Test.Join(v.node.Queued)
	}
}

// A Sample is a hit that has been chosen for an audit. The zero Sample is none.
type Sample[T any] struct{ item *cached[T] }

// IsChosen is false for the zero Sample.
func (s Sample[T]) IsChosen() bool { return s.item != nil }

// Audit checks a sample that Hit has returned.
func (v *View[T]) Audit(ctx context.Context, s Sample[T], load func(context.Context) (T, error), tags []string) {
	v.audit(ctx, request[T]{tags: OwnTags(tags), loadOne: load}, s.item)
}

// wantsAudit chooses among the results that did not come from Hit.
func (v *View[T]) wantsAudit(got *result[T]) bool {
	isHit := got.cached != nil && got.source != stats.Loader && !got.isStale
	return v.auditBelow > 0 && isHit && random.Fraction() < v.settings.Audit.Share
}

// audit checks hits with one call of their loader, if the node and the source can afford that now.
func (v *View[T]) audit(ctx context.Context, req request[T], hits ...*cached[T]) {
	if len(hits) == 0 || ctx.Value(inAudit{}) != nil {
		return
	}
	if v.settings.Audit.Test != nil {
		v.auditInTest(ctx, req, hits)
		return
	}
	if !v.mayLoadForAudit() || !v.node.auditLoads.TryAcquire(1) {
		return
	}
	hits, leave := v.enterAudit(hits)
	if len(hits) == 0 || !v.node.takeAuditTurn() {
		leave()
		v.node.auditLoads.Release(1)
		return
	}
	c := v.newCheck(ctx, req, hits)
	c.pauses = []time.Duration{2 * v.settings.AuditPatience}
	c.hasPermit = true
	end := func() {
		c.end()
		leave()
	}
	started := len(c.suspects) > 0 && v.node.Tasks.Go(func() {
		defer end()
		c.run()
	})
	if !started {
		end()
	}
}

// auditInTest checks hits before their caller goes on. It pauses only if they differ, to tell
// the fields that follow the clock from stale ones: those in milliseconds first, and then those in seconds.
func (v *View[T]) auditInTest(ctx context.Context, req request[T], hits []*cached[T]) {
	if v.limiter != nil && loading.ScopeOf(ctx).Running() != nil {
		return // the loader that made this hit may hold the permit that the check would wait for
	}
	c := v.newCheck(ctx, req, hits)
	c.pauses = []time.Duration{time.Millisecond, time.Second}
	defer c.end()
	c.run()
}

// takeAuditTurn reports whether the rate of audits leaves room for one more.
func (n *Node) takeAuditTurn() bool {
	now := int64(n.Memory.Now())
	paidUntil := n.auditsPaidUntil.Load()
	next := max(paidUntil, now) + int64(auditInterval)
	return next-now <= int64(auditBurst*auditInterval) && n.auditsPaidUntil.CompareAndSwap(paidUntil, next)
}

// mayLoadForAudit is false while the source is in trouble or callers are waiting for it, and while the node may be missing messages.
func (v *View[T]) mayLoadForAudit() bool {
	n := v.node
	isPaused := n.Memory.Now() < time.Duration(v.shared.audits.pausedUntil.Load())
	return !isPaused && n.Counters.LoadsWaiting.Load() == 0 && (n.Store == nil || n.HearsPeers())
}

// pauseAudits is called when a load has failed.
func (v *View[T]) pauseAudits() {
	v.shared.audits.pausedUntil.Store(int64(v.node.Memory.Now() + auditPause))
}

// enterAudit returns those of hits that are not being audited yet, or none if there is no room.
func (v *View[T]) enterAudit(hits []*cached[T]) (admitted []*cached[T], leave func()) {
	state := &v.shared.audits
	state.mu.Lock()
	defer state.mu.Unlock()
	if state.running == maxAudits {
		return nil, func() {}
	}
	if state.keys == nil {
		state.keys = make(map[string]bool)
	}
	admitted = slices.DeleteFunc(slices.Clone(hits), func(item *cached[T]) bool { return state.keys[item.Key] })
	for _, item := range admitted {
		state.keys[item.Key] = true
	}
	state.running++
	return admitted, func() {
		state.mu.Lock()
		defer state.mu.Unlock()
		for _, item := range admitted {
			delete(state.keys, item.Key)
		}
		state.running--
	}
}
