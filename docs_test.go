package gorge_test

import (
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/gorgecache/gorge/internal/expect"
)

// files returns the text of the repository's files with the given extension, by path.
func files(t *testing.T, extension string) map[string]string {
	t.Helper()
	texts := make(map[string]string)
	expect.NoError(t, filepath.WalkDir(".", func(path string, _ fs.DirEntry, err error) error {
		if err != nil || filepath.Ext(path) != extension {
			return err
		}
		text, err := os.ReadFile(path)
		texts[path] = string(text)
		return err
	}))
	return texts
}

func squeeze(code string) string { return strings.Join(strings.Fields(code), " ") }

// Every Go block in the docs is an excerpt of a file that the tests compile.
func TestDocsQuoteCompiledCode(t *testing.T) {
	var sources []string
	for _, source := range files(t, ".go") {
		sources = append(sources, squeeze(source))
	}
	blocks, block := 0, regexp.MustCompile("(?s)```go\n(.*?)```")
	for path, page := range files(t, ".md") {
		for _, match := range block.FindAllStringSubmatch(page, -1) {
			blocks++
			code := squeeze(match[1])
			if !slices.ContainsFunc(sources, func(source string) bool { return strings.Contains(source, code) }) {
				t.Errorf("%s: no Go file contains\n%s", path, match[1])
			}
		}
	}
	if blocks == 0 {
		t.Error("found no Go blocks")
	}
}

func TestDocsLinkToFilesThatExist(t *testing.T) {
	link, code := regexp.MustCompile(`\]\(([^):# ]+)(#[^)]*)?\)`), regexp.MustCompile("(?s)```.*?```|`.*?`")
	for path, page := range files(t, ".md") {
		for _, match := range link.FindAllStringSubmatch(code.ReplaceAllString(page, ""), -1) {
			if _, err := os.Stat(filepath.Join(filepath.Dir(path), match[1])); err != nil {
				t.Errorf("%s: %v", path, err)
			}
		}
	}
}

func TestEveryOptionIsInTheManual(t *testing.T) {
	sources, page := files(t, ".go"), files(t, ".md")[filepath.Join("docs", "options.md")]
	options := regexp.MustCompile(`(?m)^func (With\w+)`).FindAllStringSubmatch(sources["options.go"]+sources["view_options.go"]+sources["swr.go"]+sources["audit.go"], -1)
	for _, option := range options {
		if !strings.Contains(page, "`"+option[1]+"`") {
			t.Errorf("docs/options.md lacks %s", option[1])
		}
	}
	expect.Equal(t, strings.Count(page, "\n| `With"), len(options))
}

func TestTheRootPackageLinksNoTelemetryOrTestLibrary(t *testing.T) {
	out, err := exec.CommandContext(t.Context(), "go", "list", "-deps", ".").Output()
	expect.NoError(t, err)
	if !strings.Contains(string(out), "go-redis") {
		t.Fatalf("go list printed %q", out)
	}
	if unwanted := regexp.MustCompile(`(?m)^.*(prometheus|opentelemetry|tint|goleak|testcontainers|miniredis|gopher-lua|cbor|protobuf).*$`).FindAll(out, -1); unwanted != nil {
		t.Errorf("the root package links %q", unwanted)
	}
}

// A service that imports Gorge is raised to the versions in go.mod. For this module,
// which promises breaking changes, that once changed the service's own JSON.
func TestGorgeDoesNotRequireTheExperimentalJSON(t *testing.T) {
	const module = "github.com/go-json-experiment/json"
	requirements, err := os.ReadFile("go.mod")
	expect.NoError(t, err)
	if strings.Contains(string(requirements), module) {
		t.Errorf("go.mod requires %s, so importing Gorge could raise a service's version of it and change that service's own JSON", module)
	}
}
