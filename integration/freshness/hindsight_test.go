package freshness

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/gorgecache/gorge/integration/ledger"
	"github.com/gorgecache/gorge/integration/release"
)

// releaseVariable names the fault to hunt, in a build of these tests against the release.
const releaseVariable = "FRESHNESS_RELEASE"

// TestCatchesTheRelease shows that the checker finds faults that the first release is known to have.
func TestCatchesTheRelease(t *testing.T) {
	t.Parallel()
	hunts := map[string]plan{
		"nested-loads": huntFor(ledger.FreshParts, "long scans"),
		"lost-writes":  huntFor(ledger.LostWrites, "crash to a snapshot"),
	}
	if name := os.Getenv(releaseVariable); name != "" {
		mustCatch(t, hunts[name])
		return
	}
	root := release.Unpack(t, release.First)
	for _, dir := range []string{"integration/freshness", "integration/guards", "integration/ledger", "integration/workload", "integration/redistest", "integration/release"} {
		release.Copy(t, root, dir)
	}
	binary := release.BuildTests(t, filepath.Join(root, "integration/freshness"), "-tags=release")
	self := t.Name()
	for name := range hunts {
		t.Run(name, func(t *testing.T) { mustCatchIn(t, binary, self, releaseVariable+"="+name) })
	}
}
