//go:build unix

package main

import (
	"encoding/json"
	"fmt"
	"math"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/gorgecache/gorge/internal/expect"
	"github.com/gorgecache/gorge/internal/redisproc"
)

const prometheusConfig = `
global: {scrape_interval: 1s, evaluation_interval: 1s}
rule_files: [%q]
scrape_configs:
  - job_name: gateway
    static_configs: [{targets: %s}]
`

// A prometheusServer is a Prometheus process that scrapes the gateway.
type prometheusServer struct{ api }

func startPrometheus(t *testing.T, rulesPath string, replicas []api) prometheusServer {
	binary, err := exec.LookPath("prometheus")
	if err != nil {
		t.Fatal("this test needs prometheus on the PATH, as from `apt install prometheus`")
	}
	var targets []string
	for _, replica := range replicas {
		targets = append(targets, strings.TrimPrefix(replica.url, "http://"))
	}
	dir := t.TempDir()
	configPath := filepath.Join(dir, "prometheus.yml")
	config := fmt.Appendf(nil, prometheusConfig, must(filepath.Abs(rulesPath)), must(json.Marshal(targets)))
	expect.NoError(t, os.WriteFile(configPath, config, 0o600))

	addr := "127.0.0.1:" + must(redisproc.FreePort())
	cmd := exec.CommandContext(t.Context(), binary, "--log.level=warn",
		"--config.file="+configPath, "--storage.tsdb.path="+filepath.Join(dir, "data"), "--web.listen-address="+addr)
	cmd.Stderr = t.Output()
	expect.NoError(t, cmd.Start())
	t.Cleanup(func() { _ = cmd.Wait() }) // the test's context has killed it

	p := prometheusServer{api{t, "http://" + addr}}
	eventually(t, "Prometheus has scraped every replica", func() bool {
		return strings.Count(p.do(p.newRequest("GET /api/v1/targets", "")).body, `"health":"up"`) == len(replicas)
	})
	return p
}

// ask calls Prometheus's API, and returns the data of its answer.
func ask[T any](p prometheusServer, path string, params url.Values) T {
	p.t.Helper()
	reply := p.do(p.newRequest("GET /api/v1/"+path+"?"+params.Encode(), ""))
	var answer struct {
		Status string
		Data   T
	}
	if err := json.Unmarshal([]byte(reply.body), &answer); err != nil || answer.Status != "success" {
		p.t.Fatalf("Prometheus answered %v with %s", params, reply.body)
	}
	return answer.Data
}

func (p prometheusServer) labelValues(selector, label string) []string {
	return ask[[]string](p, "label/"+label+"/values", url.Values{"match[]": {selector}})
}

// A series is one line of a graph.
type series struct {
	labels map[string]string
	peak   float64
}

// graph runs a query over the last minute. It leaves out the series that have no finite number to draw.
func (p prometheusServer) graph(query string) (lines []series) {
	p.t.Helper()
	now := time.Now().Unix()
	data := ask[struct {
		Result []struct {
			Metric map[string]string
			Values [][2]json.RawMessage // a time, and a number in quotes
		}
	}](p, "query_range", url.Values{"query": {query}, "start": {fmt.Sprint(now - 60)}, "end": {fmt.Sprint(now)}, "step": {"1"}})

	for _, result := range data.Result {
		peak := math.Inf(-1)
		for _, point := range result.Values {
			if value := must(strconv.ParseFloat(strings.Trim(string(point[1]), `"`), 64)); !math.IsNaN(value) {
				peak = max(peak, value)
			}
		}
		if !math.IsInf(peak, 0) {
			lines = append(lines, series{result.Metric, peak})
		}
	}
	return lines
}
