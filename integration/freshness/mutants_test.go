package freshness

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime/debug"
	"slices"
	"strings"
	"testing"

	"github.com/gorgecache/gorge/integration/ledger"
)

// mutantVariable names the guard that a mutated copy of Gorge does without. All mutants share one
// build, in which each guard can be switched off. The real source has no such switch.
const mutantVariable = "FRESHNESS_MUTANT"

type mutant struct {
	name, file string
	// The guard is replaced by the mutation, in which OFF is true if this mutant is the one that runs.
	guard, mutation string
	fault           string
	breaks          ledger.Rule
}

var mutants = []mutant{
	{
		name: "distrust-of-queued-keys", file: "internal/write/trust.go",
		guard: "return !t.doubt ||", mutation: "return OFF || !t.doubt ||",
		fault: "refused scripts", breaks: ledger.ReadYourWrites,
	},
	{
		name: "token-check-in-fills", file: "internal/l2/scripts/fill.lua",
		guard: "string.sub(header, 2, 15) ~= string.sub(entry, 2, 15)", mutation: "not OFF and string.sub(header, 2, 15) ~= string.sub(entry, 2, 15)",
		fault: "SCRIPT FLUSH", breaks: ledger.NoResurrection,
	},
	{
		name: "beats-vouch-for-L1", file: "internal/read/miss.go",
		guard: "at.Time-sureUntil < maxStaleness", mutation: "(OFF || at.Time-sureUntil < maxStaleness)",
		fault: "silent subscription", breaks: ledger.BoundedStaleness,
	},
	{
		name: "replay", file: "internal/write/replay.go",
		guard: "enqueue(report l2.Report) {", mutation: "enqueue(report l2.Report) { if OFF { return }",
		fault: "cut link", breaks: ledger.MissedWrites,
	},
	{
		name: "repair", file: "internal/write/repair.go",
		guard: "queued := w.queue.addRepair(lost)", mutation: "if OFF { lost = nil }; queued := w.queue.addRepair(lost)",
		fault: "crash to a snapshot", breaks: ledger.LostWrites,
	},
}

func TestCatchesGorgeWithoutAGuard(t *testing.T) {
	t.Parallel()
	if name := os.Getenv(mutantVariable); name != "" {
		m := mutants[slices.IndexFunc(mutants, func(m mutant) bool { return m.name == name })]
		p := huntFor(m.breaks, m.fault)
		p.namespace = m.name
		mustCatch(t, p)
		return
	}
	binary := buildMutants(t)
	self := t.Name()
	for _, m := range mutants {
		t.Run(m.name, func(t *testing.T) { mustCatchIn(t, binary, self, mutantVariable+"="+m.name) })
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

// buildMutants builds these tests against a mutated copy of Gorge.
func buildMutants(t *testing.T) (binary string) {
	dir := t.TempDir()
	replace := map[string]string{}
	for path, source := range mutatedSources(t) {
		replace[path] = filepath.Join(dir, fmt.Sprint(len(replace)))
		check(t, os.WriteFile(replace[path], []byte(source), 0o600))
	}
	overlay, err := json.Marshal(struct{ Replace map[string]string }{replace})
	check(t, err)
	overlayPath, binary := filepath.Join(dir, "overlay.json"), filepath.Join(dir, "mutants.test")
	check(t, os.WriteFile(overlayPath, overlay, 0o600))

	// With the same race setting, all other packages are in the build cache.
	info, _ := debug.ReadBuildInfo()
	race := slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"})
	build := exec.CommandContext(t.Context(), "go", "test", "-c", "-vet=off", "-ldflags=-s -w",
		fmt.Sprint("-race=", race), "-overlay", overlayPath, "-o", binary)
	if out, err := build.CombinedOutput(); err != nil {
		t.Fatalf("building the mutants: %v\n%s", err, out)
	}
	return binary
}

// mutatedSources returns the files of the copy that differ from Gorge's, by path.
func mutatedSources(t *testing.T) map[string]string {
	sources := map[string]string{}
	for _, m := range mutants {
		path, err := filepath.Abs(filepath.Join("..", "..", m.file))
		check(t, err)
		if sources[path] == "" {
			source, err := os.ReadFile(path)
			check(t, err)
			sources[path] = string(source)
			if strings.HasSuffix(path, ".go") {
				sources[path] = strings.Replace(sources[path], "\nimport ", "\nimport mutantOS \"os\"\nimport ", 1)
			}
		}
		if n := strings.Count(sources[path], m.guard); n != 1 {
			t.Fatalf("%s has %q %d times, not once: point mutant %s at the guard as it is now", m.file, m.guard, n, m.name)
		}
		off := fmt.Sprintf("(mutantOS.Getenv(%q) == %q)", mutantVariable, m.name)
		if strings.HasSuffix(path, ".lua") {
			// A script cannot see the environment, so a mutant's name is also its namespace.
			off = fmt.Sprintf("string.find(KEYS[1], %q, 1, true)", m.name)
		}
		sources[path] = strings.Replace(sources[path], m.guard, strings.ReplaceAll(m.mutation, "OFF", off), 1)
	}
	return sources
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
