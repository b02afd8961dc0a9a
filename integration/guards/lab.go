package guards

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
)

// quickBuild turns off the optimizer, whose work would take longer than it saves.
const quickBuild = "-gcflags=" + module + "/...=-N -l -dwarf=false"

// A Lab tries guards against the tests that their marks name. It is safe for concurrent use.
type Lab struct {
	library *Library
	scratch string
	// binaries holds the tests of each package, by its directory.
	binaries map[string]string
}

// NewLab builds the tests of the chosen guards, in a temporary directory that [Lab.Close] removes.
func (l *Library) NewLab(ctx context.Context, chosen []Guard) (*Lab, error) {
	scratch, err := os.MkdirTemp("", "gorge-guards-")
	if err != nil {
		return nil, err
	}
	lab := &Lab{library: l, scratch: scratch, binaries: map[string]string{}}
	if err := lab.build(ctx, chosen); err != nil {
		lab.Close()
		return nil, err
	}
	return lab, nil
}

func (lab *Lab) build(ctx context.Context, chosen []Guard) error {
	overlay, err := lab.library.writeOverlay(lab.scratch)
	if err != nil {
		return err
	}
	for _, g := range chosen {
		dir := g.Test.Dir
		if lab.binaries[dir] != "" {
			continue
		}
		binary := filepath.Join(lab.scratch, fmt.Sprintf("%d.test", len(lab.binaries)))
		if err := buildTests(ctx, lab.library.absolute(dir), overlay, binary, quickBuild); err != nil {
			return err
		}
		lab.binaries[dir] = binary
	}
	return nil
}

// Close removes what the Lab has built.
func (lab *Lab) Close() { _ = os.RemoveAll(lab.scratch) }

// Try runs the test of one of the chosen guards twice. It returns an error unless the
// test passes with the guard and fails without it, and else the output of that failure.
func (lab *Lab) Try(ctx context.Context, g Guard) (failure string, err error) {
	test := g.Test.Name
	if output := lab.run(ctx, g.Test, ""); !reports(output, "PASS", test) {
		return "", fmt.Errorf("%s does not pass with the guard in place:\n%s", test, output)
	}
	switch output := lab.run(ctx, g.Test, g.Name); {
	case reports(output, "FAIL", test):
		return output, nil
	case reports(output, "PASS", test):
		return "", fmt.Errorf("%s passes without the guard", test)
	default:
		return "", fmt.Errorf("%s gave no verdict without the guard:\n%s", test, output)
	}
}

// run returns the output of one test or subtest. The exit status says less: a binary that runs no test succeeds.
func (lab *Lab) run(ctx context.Context, test Test, removedGuard string) string {
	pattern := "^" + strings.ReplaceAll(regexp.QuoteMeta(test.Name), "/", "$/^") + "$"
	cmd := exec.CommandContext(ctx, lab.binaries[test.Dir], "-test.v", "-test.timeout=3m", "-test.run", pattern)
	cmd.Dir = lab.library.absolute(test.Dir)
	cmd.Env = append(cmd.Environ(), Without(removedGuard))
	output, err := cmd.CombinedOutput()
	if err != nil {
		output = fmt.Appendln(output, err)
	}
	return string(output)
}

func reports(output, verdict, test string) bool {
	return strings.Contains(output, "--- "+verdict+": "+test+" (")
}
