package freshness

import (
	"fmt"
	"maps"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/gorgecache/gorge/integration/guards"
	"github.com/gorgecache/gorge/integration/ledger"
)

// mutants holds, by the name of a guard, the rule that Gorge breaks without it, and under which fault.
var mutants = map[string]struct {
	fault  string
	breaks ledger.Rule
}{
	"distrust-queued":   {"refused scripts", ledger.ReadYourWrites},
	"fill-token":        {"SCRIPT FLUSH", ledger.NoResurrection},
	"staleness-of-hits": {"silent subscription", ledger.BoundedStaleness},
	"enqueue":           {"cut link", ledger.MissedWrites},
	"repair":            {"crash to a snapshot", ledger.LostWrites},
	"inherit":           {"crash to a snapshot", ledger.LostWrites},
}

func TestCatchesGorgeWithoutAGuard(t *testing.T) {
	t.Parallel()
	if name := guards.Removed(); name != "" {
		mustCatch(t, huntFor(mutants[name].breaks, mutants[name].fault))
		return
	}
	guarded := slices.Sorted(maps.Keys(mutants))
	binary := guards.Binary(t, guarded...)
	self := t.Name()
	for _, name := range guarded {
		t.Run(name, func(t *testing.T) { mustCatchIn(t, binary, self, guards.Without(name)) })
	}
}

// mustCatchIn runs a test that calls mustCatch, in another build of these tests.
func mustCatchIn(t *testing.T, binary, test, environment string) {
	cmd := exec.CommandContext(t.Context(), binary, "-test.v", "-test.run=^"+test+"$", fmt.Sprint("-seed=", seed()))
	cmd.Env = append(os.Environ(), environment)
	out, err := cmd.CombinedOutput()
	_, evidence, caught := strings.Cut(string(out), caughtMark)
	if err != nil || !caught {
		t.Fatalf("not caught: %v\n%s", err, out)
	}
	evidence, _, _ = strings.Cut(evidence, "\n---")
	t.Log(caughtMark + evidence)
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
