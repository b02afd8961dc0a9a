package sim

import (
	"github.com/gorgecache/gorge/integration/ledger"
	"github.com/gorgecache/gorge/integration/workload"
)

// The rules of the audit's scenario.
const (
	auditIsFair ledger.Rule = "the audit reports no change that was invalidated in time"
	auditFinds  ledger.Rule = "the audit finds a forgotten invalidation"
	auditMends  ledger.Rule = "the audit mends what it finds, on all nodes"
)

// What it counts.
const (
	timelyChanges      workload.Count = "changes invalidated in time, with no alarm"
	innocentReads      workload.Count = "outdated reads between such a change and its invalidation"
	mismatchesInRounds workload.Count = "mismatches in rounds with an invalidation that was forgotten, late or lost"
	mendedRows         workload.Count = "stale rows that one read had found and mended on all nodes"
	mendedInBatch      workload.Count = "such rows in a batch"
	mendedAbsences     workload.Count = "such rows that were cached as absent"
	mendedRemovals     workload.Count = "such rows that the source had removed"
)

// auditCounts must all be above zero in a run that proves enough.
var auditCounts = []workload.Count{timelyChanges, innocentReads, mismatchesInRounds, mendedRows, mendedInBatch, mendedAbsences, mendedRemovals}
