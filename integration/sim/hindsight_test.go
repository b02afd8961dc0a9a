package sim

import (
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/gorgecache/gorge/integration/ledger"
	"github.com/gorgecache/gorge/integration/release"
)

// TestCatchesTheRelease shows that the simulation finds two faults that the second release is known to have.
// Nothing points it at them: it runs its usual seeds, and each finding is only looked at afterwards.
func TestCatchesTheRelease(t *testing.T) {
	old := buildAgainst(t, release.Second)
	// That release waits for a mutex when a scan is cut short, which stops the fake clock.
	// So here no node is closed under its calls, and no writer gives up.
	// Each hunt also leaves out the other faults that it is known to fail under, since a seed ends at its first finding.
	leftOut := []string{
		"node closes", "node vanishes", "last writes lost with their node",
		"own key evicted", "empty restart", "old snapshot", "last writes lost",
	}
	usual := faultNames(func(f fault) bool { return !slices.Contains(leftOut, f.name) })
	for name, hunt := range map[string]struct {
		fault  string
		wanted func(finding) bool
	}{
		"eviction":              {"own key evicted", isRepairAfterEviction},
		"Set across a failover": {"last writes lost", isSetAcrossAFailover},
	} {
		t.Run(name, func(t *testing.T) {
			j := job{Seed: 1, Faults: slices.Concat(usual, []string{hunt.fault}), PatientWriters: true, IgnoresLogs: true}
			mustFind(t, search{build: old, job: j, faults: 200_000, wanted: hunt.wanted})
		})
	}
}

func mustFind(t *testing.T, s search) {
	t.Helper()
	seen := s.run(t)
	if len(seen.found) == 0 {
		t.Fatalf("not found in %v", seen)
	}
	first := seen.found[0]
	t.Logf("found in %v\nseed %d breaks the rule %q:\n%s", seen, first.Seed, first.Findings[0].Rule, first.Findings[0].Text)
}

func buildAgainst(t *testing.T, which release.Release) build {
	root := release.Unpack(t, which)
	for _, dir := range []string{
		"integration/sim", "integration/ledger", "integration/workload", "integration/guards", "integration/release",
		"internal/memredis", "internal/random",
	} {
		release.Copy(t, root, dir)
	}
	release.Require(t, root, "github.com/alicebob/miniredis/v2", "github.com/yuin/gopher-lua")
	return build{binary: release.BuildTests(t, filepath.Join(root, "integration/sim"), "-tags=second")}
}

// isRepairAfterEviction picks out a value that a node has deleted, because Redis evicted that node's marker.
func isRepairAfterEviction(f finding) bool {
	return f.Rule == ledger.KeepsValues && evictionThenDeletion.MatchString(f.Text)
}

var evictionThenDeletion = regexp.MustCompile(`(?s)Redis evicts sim:m#.*Redis has lost writes.*with no value`)

// isSetAcrossAFailover picks out an old value that has outlived a Set. That began on one
// server, was acknowledged by the next, and was stored by neither.
func isSetAcrossAFailover(f finding) bool {
	if f.Rule != ledger.LostWrites {
		return false
	}
	for _, set := range setBegins.FindAllStringSubmatchIndex(f.Text, -1) {
		node, version, later := f.Text[set[2]:set[3]], f.Text[set[4]:set[5]], f.Text[set[1]:]
		during, after, _ := strings.Cut(later, node+"'s Set returns, ")
		wasStored := strings.Contains(later, "with "+version+"\n")
		if strings.Contains(during, "Redis goes back") && strings.HasPrefix(after, "acknowledged") && !wasStored {
			return true
		}
	}
	return false
}

var setBegins = regexp.MustCompile(`(node \d+)'s Set of \S+ \S+ begins, with (version \d+)`)
