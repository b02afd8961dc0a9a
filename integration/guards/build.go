package guards

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime/debug"
	"slices"
	"testing"
)

// Binary builds the tests of the package in the working directory, with a switch for each guard, and
// returns the program's path. Run it with [Without] in its environment. It is removed with the test.
//
// The names are those of the guards that the caller will switch off. The test fails if one does not exist.
func Binary(t testing.TB, names ...string) string {
	t.Helper()
	binary, err := buildHere(t.Context(), t.TempDir(), names)
	if err != nil {
		t.Fatalf("guards: %v", err)
	}
	return binary
}

func buildHere(ctx context.Context, scratch string, names []string) (binary string, err error) {
	library, err := Load(ctx)
	if err != nil {
		return "", err
	}
	if _, err := library.Named(names...); err != nil {
		return "", err
	}
	overlay, err := library.writeOverlay(scratch)
	if err != nil {
		return "", err
	}
	binary = filepath.Join(scratch, "switched.test")
	return binary, buildTests(ctx, ".", overlay, binary, ownRaceFlag())
}

// ownRaceFlag returns the setting of this program. With the same one, the dependencies are in the build cache.
func ownRaceFlag() string {
	info, ok := debug.ReadBuildInfo()
	race := ok && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"})
	return fmt.Sprint("-race=", race)
}

// writeOverlay returns the file, in scratch, that makes the go command see the library with its switches.
func (l *Library) writeOverlay(scratch string) (string, error) {
	replace := map[string]string{}
	for name, source := range l.switchedSources() {
		copied := filepath.Join(scratch, fmt.Sprintf("%d.go", len(replace)))
		if err := os.WriteFile(copied, []byte(source), 0o600); err != nil {
			return "", err
		}
		replace[l.absolute(name)] = copied
	}
	text, err := json.Marshal(struct{ Replace map[string]string }{replace})
	if err != nil {
		return "", err
	}
	overlay := filepath.Join(scratch, "overlay.json")
	return overlay, os.WriteFile(overlay, text, 0o600)
}

// buildTests leaves out vet, which objects to the dead code that a removal makes.
func buildTests(ctx context.Context, dir, overlay, binary string, flags ...string) error {
	return goCommand(ctx, dir, append([]string{"test", "-c", "-vet=off", "-ldflags=-s -w", "-overlay", overlay, "-o", binary}, flags...)...)
}

func goCommand(ctx context.Context, dir string, args ...string) error {
	cmd := exec.CommandContext(ctx, "go", args...)
	cmd.Dir = dir
	if output, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("the code in %s, or the library without some guard, does not compile: %w\n%s", dir, err, output)
	}
	return nil
}
