package promises

import (
	"context"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/gorgecache/gorge/integration/redistest"
)

// The namespace, user and password in the released ACL rule.
const ruleNamespace, ruleUser, rulePassword = "gocache", "gorge", "secret"

// releasedRules are the ACL rules in the releases' manuals. Users have set them on their servers, so they must never change.
var releasedRules = map[redistest.Topology]string{
	redistest.Single: "gorge reset on >secret ~gocache:?#* &gocache:c#* +get +getex +set +del +unlink +pexpire +persist +pttl " +
		"+getrange +setrange +strlen +append +incrby +decrby +eval +evalsha +scan +time +ping +subscribe +publish",
	redistest.Cluster: "gorge reset on >secret ~gocache:?#* &gocache:c#* +get +getex +set +del +unlink +pexpire +persist +pttl " +
		"+getrange +setrange +strlen +append +incrby +decrby +eval +evalsha +scan +time +ping +ssubscribe +spublish " +
		"+cluster|shards +cluster|slots +cluster|nodes +asking",
}

// wantRulesInManual checks that releasedRules are what the manual under root tells users to set.
func wantRulesInManual(t *testing.T, root string) {
	t.Helper()
	page, err := os.ReadFile(filepath.Join(root, "docs", "cli.md"))
	must(t, err)
	for topology, rule := range releasedRules {
		if !strings.Contains(string(page), "\nACL SETUSER "+rule+"\n") {
			t.Errorf("docs/cli.md lacks the released rule for the topology %s", topology)
		}
	}
}

// startUnderRule starts Redis with the user of the released rule.
// The test fails if Redis refuses that user anything, up to and including Close.
func startUnderRule(t *testing.T, topology redistest.Topology) *redistest.Deployment {
	d := redistest.Start(t, topology, redistest.Config{Lines: []string{"user " + releasedRules[topology]}})
	t.Cleanup(func() { wantNoRefusals(t, d) })
	return d
}

// Reads hide a refusal behind the loader, and some scripts behind pcall. The ACL log hides none.
func wantNoRefusals(t *testing.T, d *redistest.Deployment) {
	for _, server := range d.Servers() {
		refusals, err := server.Admin().ACLLog(context.Background(), 1000).Result()
		must(t, err)
		for _, refusal := range refusals {
			// go-redis names itself on a new connection, and does not mind a refusal.
			if !strings.HasPrefix(refusal.Object, "client|") {
				t.Errorf("Redis refused the %s %s", refusal.Reason, refusal.Object)
			}
		}
	}
}
