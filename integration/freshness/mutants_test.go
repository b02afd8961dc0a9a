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
)

// mutants holds, by the name of a guard, the rule that Gorge breaks without it, and under which fault.
var mutants = map[string]struct {
	fault  string
	breaks rule
}{
	"distrust-queued":   {"refused scripts", readYourWrites},
	"fill-token":        {"SCRIPT FLUSH", noResurrection},
	"staleness-of-hits": {"silent subscription", boundedStaleness},
	"enqueue":           {"cut link", missedWrites},
	"repair":            {"crash to a snapshot", lostWrites},
}

func TestCatchesGorgeWithoutAGuard(t *testing.T) {
	t.Parallel()
	if name := guards.Removed(); name != "" {
		mustCatch(t, huntFor(mutants[name].breaks, mutants[name].fault))
		return
	}
	names := slices.Sorted(maps.Keys(mutants))
	binary := guards.Binary(t, names...)
	self := t.Name()
	for _, name := range names {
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
