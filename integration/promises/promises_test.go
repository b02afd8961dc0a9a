package promises

import (
	"path/filepath"
	"testing"

	"github.com/gorgecache/gorge/integration/redistest"
	"github.com/gorgecache/gorge/integration/release"
)

func TestMain(m *testing.M) { redistest.Main(m) }

// A build is the probe, compiled against a release or the checkout.
type build struct{ version, binary string }

// A deploy is a rolling deploy under way: two builds on one Redis. Each scenario runs twice, with a and b swapped.
type deploy struct {
	a, b build
	d    *redistest.Deployment
}

// A pair is a node of each build.
type pair struct {
	a, b *node
	d    *redistest.Deployment
}

func (dep deploy) startPair(t *testing.T) pair {
	t.Helper()
	return pair{startNode(t, dep.a, dep.d), startNode(t, dep.b, dep.d), dep.d}
}

// All scenarios are under this one test, so that each probe is compiled once.
func TestBesideTheReleases(t *testing.T) {
	// integration/cli tests the gorge command under the rule in the checkout's manual.
	wantRulesInManual(t, release.Checkout(t))
	checkout := build{"checkout", release.Build(t, "probe")}
	for _, which := range release.All {
		t.Run(string(which), func(t *testing.T) {
			t.Parallel()
			released := buildAgainst(t, which)
			for _, topology := range []redistest.Topology{redistest.Single, redistest.Cluster} {
				t.Run(string(topology)+"/a is released", func(t *testing.T) {
					t.Parallel()
					deploy{released, checkout, startUnderRule(t, topology)}.runScenarios(t, which)
				})
				t.Run(string(topology)+"/b is released", func(t *testing.T) {
					t.Parallel()
					deploy{checkout, released, startUnderRule(t, topology)}.runScenarios(t, which)
				})
			}
		})
	}
}

func buildAgainst(t *testing.T, which release.Release) build {
	const probe = "integration/promises/probe"
	root := release.Unpack(t, which)
	wantRulesInManual(t, root)
	release.Copy(t, root, probe)
	binary := release.Build(t, filepath.Join(root, probe), "-tags="+string(which))
	return build{string(which) + " release", binary}
}

// runScenarios runs those that the release has the calls for. Each starts nodes of its own.
func (dep deploy) runScenarios(t *testing.T, which release.Release) {
	t.Run("shares the cache", dep.sharesTheCache)
	t.Run("obeys resets, and takes turns", dep.sharesCoordination)
	if dep.a.version == "checkout" {
		t.Run("obeys Take and Update", dep.obeysTakeAndUpdate)
	}
	if which == release.First {
		return
	}
	t.Run("shares the newer calls", dep.sharesNewerCalls)
	t.Run("heeds the other's write under way", dep.heedsWriteUnderWay)
	t.Run("relays the other's outbox rows", dep.relaysRows)
	t.Run("relays the rows of rules", dep.relaysTriggersRows)
	t.Run("leaves the other's markers alone", dep.leavesMarkersAlone)
	t.Run("repairs its own lost writes", dep.repairsLostWrites)
}
