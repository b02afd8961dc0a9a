package workload

import (
	"context"
	"sync"

	"github.com/gorgecache/gorge/integration/ledger"
)

// A hearing is a time in which the auditor has kept one subscription.
type hearing struct {
	mu    sync.Mutex
	since ledger.Moment
	// gaps is the auditor's count of the times that it may have missed messages.
	gaps uint64
}

// Witness makes sure, if it can, that the auditor has heard the writes so far and would notice their loss. The ledger then
// demands their repair even if their makers are gone. Without it nobody could tell from outside what a listener knows.
func (r *Run) Witness() {
	ctx, cancel := context.WithTimeout(context.Background(), r.MaxStaleness)
	defer cancel()
	auditor := r.Auditor()
	began := r.Now()
	if !hasRecentCalls || auditor.Sync(ctx) != nil {
		return
	}
	since := r.hearing.continuesSince(auditor.gaps(), r.Now())
	if since > began {
		return
	}
	// A scan writes to every master, and no key has this prefix.
	const prefix = probeRoot + "witness"
	w := r.Ledger.Begin("DeletePrefix", auditor.ID, ledger.Prefix.Scopes(prefix))
	if auditor.DeletePrefix(context.Background(), prefix) != nil {
		r.Ledger.End(w, ledger.Queued)
		return
	}
	r.Ledger.End(w, ledger.Acknowledged)
	r.Ledger.Witnessed(auditor.ID, since, began)
}

func (h *hearing) continuesSince(gaps uint64, now ledger.Moment) ledger.Moment {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.since == 0 || gaps != h.gaps {
		h.since, h.gaps = now, gaps
	}
	return h.since
}
