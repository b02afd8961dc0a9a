//go:build unix

package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/gorgecache/gorge/internal/expect"
)

const (
	dashboardPath = "../../gorgeprom/dashboard.json"
	alertsPath    = "../../gorgeprom/alerts.yml"
)

// idlePanels show trouble that the test does not cause, so 0 will do. Every other panel must rise above 0.
var idlePanels = []string{
	"Nodes not hearing peers", "Open breakers", "Queued writes", "Loads waiting", "Failures by view",
	"Loads in trouble", "L1 evictions and drops", "Trouble with Redis", "Outbox rows", "Age of the oldest row",
}

var (
	labelValuesQuery = regexp.MustCompile(`^label_values\((.+), (\w+)\)$`)
	legendLabel      = regexp.MustCompile(`\{\{(\w+)\}\}`)
)

type dashboard struct {
	Templating struct {
		List []struct{ Type, Name, Query string }
	}
	Panels []panel
}

type panel struct {
	Type, Title string
	Targets     []struct{ Expr, LegendFormat string }
}

// It needs Prometheus, so `make test` leaves it to `make test-dashboard`.
func TestDashboardOnPrometheus(t *testing.T) {
	var board dashboard
	expect.NoError(t, json.Unmarshal(must(os.ReadFile(dashboardPath)), &board))
	if len(board.Panels) == 0 {
		t.Fatal("the dashboard has no panels")
	}
	dbPath := filepath.Join(t.TempDir(), "gateway.db")
	g := startGateway(t, startRedis(t).URL(), "-db", dbPath, "-audit", "1")
	p := startPrometheus(t, alertsPath, g.replicas)

	t.Log("the audit finds a revocation whose invalidation was lost")
	a := g.replicas[0]
	revoked := a.newKey("other", "clerk")
	a.warm(revoked)
	revokeUnnoticed(t, dbPath, revoked)
	eventually(t, "the key is refused", func() bool { return a.verify(revoked).status == http.StatusUnauthorized })
	eventually(t, "the alert fires", func() bool {
		return len(p.graph(`ALERTS{alertname="GorgeAuditMismatch", alertstate="firing", view="grants"}`)) == 1
	})

	t.Log("every panel has something to draw")
	variables := board.selectAll(p)
	for start := time.Now(); ; time.Sleep(time.Second) {
		key := a.newKey("acme", "clerk")
		for _, replica := range g.replicas {
			replica.warm(key)
		}
		var errs []error
		for _, panel := range board.Panels {
			errs = append(errs, panel.check(p, variables))
		}
		err := errors.Join(errs...)
		if err == nil {
			return
		}
		if time.Since(start) > 20*time.Second {
			t.Fatal(err)
		}
	}
}

// revokeUnnoticed revokes a key, and removes the invalidation that the table's rule has recorded.
func revokeUnnoticed(t *testing.T, dbPath string, key apiKey) {
	shell := must(openPool(dbPath, 1))
	defer func() { _ = shell.Close() }()
	tx := must(shell.BeginTx(t.Context(), nil))
	must(tx.ExecContext(t.Context(), "UPDATE api_keys SET revoked = 1 WHERE id = ?", key.ID))
	must(tx.ExecContext(t.Context(), "DELETE FROM gorge_outbox"))
	expect.NoError(t, tx.Commit())
}

// selectAll fills each of the dashboard's menus, and ticks every choice. It returns what Grafana then puts into queries.
func (d dashboard) selectAll(p prometheusServer) *strings.Replacer {
	pairs := []string{"$__rate_interval", "1m"}
	for _, variable := range d.Templating.List {
		if variable.Type == "datasource" {
			continue
		}
		parts := labelValuesQuery.FindStringSubmatch(strings.NewReplacer(pairs...).Replace(variable.Query))
		if parts == nil {
			p.t.Fatalf("the variable %s has a query that this test cannot run: %s", variable.Name, variable.Query)
		}
		choices := p.labelValues(parts[1], parts[2])
		if len(choices) == 0 {
			p.t.Fatalf("the variable %s offers no choice", variable.Name)
		}
		pairs = append(pairs, "$"+variable.Name, "("+strings.Join(choices, "|")+")")
	}
	return strings.NewReplacer(pairs...)
}

// check runs the panel's queries. Each must return numbers, with the labels that its legend shows.
func (pl panel) check(p prometheusServer, variables *strings.Replacer) error {
	if pl.Type == "row" {
		return nil
	}
	var peak float64
	for _, target := range pl.Targets {
		lines := p.graph(variables.Replace(target.Expr))
		if len(lines) == 0 {
			return fmt.Errorf("%s: no data for %s", pl.Title, target.Expr)
		}
		for _, line := range lines {
			peak = max(peak, line.peak)
			for _, label := range legendLabel.FindAllStringSubmatch(target.LegendFormat, -1) {
				if line.labels[label[1]] == "" {
					return fmt.Errorf("%s: the legend shows %s, but the series has only %v", pl.Title, label[0], line.labels)
				}
			}
		}
	}
	if peak == 0 && !slices.Contains(idlePanels, pl.Title) {
		return fmt.Errorf("%s: it never rises above 0", pl.Title)
	}
	return nil
}
