// Package release gives tests the releases of Gorge, from git history, to build programs against.
package release

import (
	_ "embed"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime/debug"
	"slices"
	"strings"
	"testing"
)

// A Release is the name of a release in releases.txt, which gives its commit. The scripts read that file too.
type Release string

const (
	// First has entries, messages and key names at version 1.
	First Release = "first"
	// Second adds markers, records of writes under way and the outbox table, at version 1.
	Second Release = "second"
)

//go:embed releases.txt
var list string

// All lists every release, the oldest first.
var All = namesIn(list)

func namesIn(list string) (names []Release) {
	for line := range strings.Lines(list) {
		name, _, _ := strings.Cut(line, " ")
		names = append(names, Release(name))
	}
	return names
}

// Unpack returns a directory that holds a release's files, and is removed with the test.
func Unpack(t testing.TB, which Release) (root string) {
	t.Helper()
	root = t.TempDir()
	run(t, "", filepath.Join(Checkout(t), "scripts", "unpack-release.sh"), string(which), root)
	return root
}

// Checkout returns the root of the repository that the test is in.
func Checkout(t testing.TB) (root string) {
	t.Helper()
	return strings.TrimSpace(run(t, "", "go", "list", "-m", "-f", "{{.Dir}}", "github.com/gorgecache/gorge"))
}

// Copy puts the checkout's version of a directory, such as "integration/promises/probe",
// into the release at root, in place of the release's own.
func Copy(t testing.TB, root, dir string) {
	t.Helper()
	target := filepath.Join(root, dir)
	if err := os.RemoveAll(target); err != nil {
		t.Fatalf("release: %v", err)
	}
	if err := os.CopyFS(target, os.DirFS(filepath.Join(Checkout(t), dir))); err != nil {
		t.Fatalf("release: %v", err)
	}
}

// Require adds modules to the release's integration module, at the versions that the checkout has.
func Require(t testing.TB, root string, modules ...string) {
	t.Helper()
	versions := run(t, "", "go", append([]string{"list", "-m", "-f", "{{.Path}}@{{.Version}}"}, modules...)...)
	run(t, filepath.Join(root, "integration"), "go", append([]string{"get"}, strings.Fields(versions)...)...)
}

// Build compiles the program in dir, which is in a release or in the checkout, and returns its path.
// The flags are for go build.
func Build(t testing.TB, dir string, flags ...string) (binary string) {
	t.Helper()
	return compile(t, dir, append([]string{"build", "-buildvcs=false"}, flags...)...)
}

// BuildTests is like [Build] for the tests of a package. The flags are for go test.
func BuildTests(t testing.TB, dir string, flags ...string) (binary string) {
	t.Helper()
	return compile(t, dir, append([]string{"test", "-c", "-vet=off"}, flags...)...)
}

func compile(t testing.TB, dir string, args ...string) (binary string) {
	t.Helper()
	binary = filepath.Join(t.TempDir(), filepath.Base(dir))
	// With the test's own race setting, the dependencies are in the build cache.
	info, _ := debug.ReadBuildInfo()
	race := slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"})
	run(t, dir, "go", append(args, fmt.Sprint("-race=", race), "-ldflags=-s -w", "-o", binary)...)
	return binary
}

func run(t testing.TB, dir, program string, args ...string) (stdout string) {
	t.Helper()
	var stderr strings.Builder
	cmd := exec.CommandContext(t.Context(), program, args...)
	cmd.Dir = dir
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("release: %s: %v\n%s", cmd, err, &stderr)
	}
	return string(out)
}
