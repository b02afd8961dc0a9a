package write

import (
	"slices"

	"github.com/gorgecache/gorge/internal/format"
	"github.com/gorgecache/gorge/internal/ledger"
)

// A report says what became of one attempt at a write.
type report struct {
	results []ledger.NameResult
	marks   []ledger.Mark
	// err is the first thing that went wrong.
	err error
}

func (r report) isConfirmed() bool {
	return !slices.ContainsFunc(r.results, func(o ledger.NameResult) bool { return o.Err != nil })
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
	for i, o := range results {
		names[i] = o.Name
	}
	return names
}

func filter(results []ledger.NameResult, keep func(ledger.NameResult) bool) (kept []ledger.NameResult) {
	for _, o := range results {
		if keep(o) {
			kept = append(kept, o)
		}
	}
	return kept
}
