package sim

import (
	"maps"
	"slices"
	"testing"

	"github.com/gorgecache/gorge/integration/guards"
	"github.com/gorgecache/gorge/integration/ledger"
)

// mutants holds, by the name of a guard, a rule that Gorge breaks without it.
var mutants = map[string]ledger.Rule{
	"distrust-queued":   ledger.ReadYourWrites,
	"fill-token":        ledger.NoResurrection,
	"staleness-of-hits": ledger.BoundedStaleness,
	"enqueue":           ledger.MissedWrites,
	"repair":            ledger.LostWrites,
	"change-must-win":   ledger.UsedOnce,
	"change-sent-once":  ledger.AppliedOnce,
	"inherit":           ledger.LostWrites,
	"audit-waits":       auditIsFair,
	"audit-syncs":       auditIsFair,
}

func TestCatchesGorgeWithoutAGuard(t *testing.T) {
	names := slices.Sorted(maps.Keys(mutants))
	binary := guards.Binary(t, names...)
	for _, name := range names {
		t.Run(name, func(t *testing.T) {
			usual := job{Seed: 1, Faults: faultNames(anyFault), Audit: mutants[name] == auditIsFair}
			breaksItsRule := func(f finding) bool { return f.Rule == mutants[name] }
			mustFind(t, search{build: build{binary, []string{guards.Without(name)}}, job: usual, faults: 50_000, wanted: breaksItsRule})
		})
	}
}
