package write

import (
	"slices"

	"github.com/gorgecache/gorge/internal/format"
	"github.com/gorgecache/gorge/internal/ledger"
)

// A report says what became of one attempt at a write.
type report struct {
	results []ledger.NameResult
	marks   []ledger.WritePosition
	// err is the first thing that went wrong.
	err error
}

func (rep report) isConfirmed() bool {
	return !slices.ContainsFunc(rep.results, func(r ledger.NameResult) bool { return r.Err != nil })
}

func newResults(names []format.Name) []ledger.NameResult {
	results := make([]ledger.NameResult, len(names))
	for i, name := range names {
		results[i].Name = name
	}
	return results
}

func namesOf(results []ledger.NameResult) []format.Name {
	names := make([]format.Name, len(results))
	for i, r := range results {
		names[i] = r.Name
	}
	return names
}

func filter(results []ledger.NameResult, keep func(ledger.NameResult) bool) (kept []ledger.NameResult) {
	for _, r := range results {
		if keep(r) {
			kept = append(kept, r)
		}
	}
	return kept
}
