package main

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strings"
)

const (
	docsDir   = "../docs"
	pageName  = "benchmarks.md"
	chartName = "benchmarks.svg"
)

// A report is the results of one run.
type report struct {
	machine string
	tables  []*table
}

func describeMachine(e *env) (string, error) {
	version, err := infoText(e.ctx, e.servers[0], "server", "redis_version")
	info, _ := os.ReadFile("/proc/cpuinfo") // only Linux has it
	_, model, _ := strings.Cut(string(info), "model name")
	model, _, _ = strings.Cut(model, "\n")
	return fmt.Sprintf("Measured on %s, %d cores, %s/%s, with %s and Redis %s on the same machine.",
		cmp.Or(strings.Trim(model, "\t :"), "an unnamed processor"), runtime.GOMAXPROCS(0), runtime.GOOS, runtime.GOARCH,
		runtime.Version(), version), err
}

func (r *report) targets() string {
	all := newTable("", "Case", "Target", "Measured", "Result")
	for _, t := range r.tables {
		for _, target := range t.targets {
			all.add("`"+t.name+"`", target.claim, target.measured, target.verdict())
		}
	}
	return all.grid()
}

// table returns the results of a case, or nil if it has not run.
func (r *report) table(name string) *table {
	for _, t := range r.tables {
		if t.name == name {
			return t
		}
	}
	return nil
}

func beginMarker(section string) string { return "<!-- bench:" + section + " -->" }
func endMarker(section string) string   { return "<!-- /bench:" + section + " -->" }

var anyBeginMarker = regexp.MustCompile(beginMarker(`(\S+)`))

// page returns the page in dir with r's results in it. The page chooses the cases that it shows, by their markers.
func (r *report) page(dir string) (string, error) {
	path := filepath.Join(dir, pageName)
	old, err := os.ReadFile(path)
	if err != nil {
		return "", err
	}
	page := string(old)
	if !strings.Contains(page, beginMarker("summary")) {
		return "", fmt.Errorf("%s lacks the markers of its summary", path)
	}
	sections := map[string]string{"machine": r.machine, "summary": r.summary(page)}
	for _, t := range r.tables {
		sections[t.name] = t.markdown()
	}
	for _, marker := range anyBeginMarker.FindAllStringSubmatch(page, -1) {
		begin, section := marker[0], marker[1]
		head, rest, _ := strings.Cut(page, begin)
		_, tail, closed := strings.Cut(rest, endMarker(section))
		text, measured := sections[section]
		switch {
		case !closed:
			return "", fmt.Errorf("%s lacks the marker %s", path, endMarker(section))
		case measured:
			page = head + begin + "\n\n" + strings.TrimSpace(text) + "\n\n" + endMarker(section) + tail
		case !slices.ContainsFunc(benchmarks(), func(b benchmark) bool { return b.name == section }):
			return "", fmt.Errorf("%s has markers for %s, which is no case", path, section)
		}
	}
	return page, nil
}

// checkPage finds a bad marker before the run, rather than after it.
func checkPage(dir string) error {
	_, err := new(report).page(dir)
	return err
}

func (r *report) publish(dir string) error {
	if len(r.tables) == 0 {
		return nil
	}
	page, err := r.page(dir)
	if err != nil {
		return err
	}
	if err := os.WriteFile(filepath.Join(dir, pageName), []byte(page), 0o644); err != nil {
		return err
	}
	var panels []*table
	for _, name := range chartedCases {
		panels = append(panels, r.table(name))
	}
	if slices.Contains(panels, nil) {
		return nil // the chart would lose a panel
	}
	return os.WriteFile(filepath.Join(dir, chartName), []byte(chart(panels)), 0o644)
}
