package guards

import (
	"strings"
	"testing"
)

var sample = tree{
	"go.mod": "module sample\n\ngo 1.26\n",
	"p.go": `package p

import "embed"

//go:embed one.lua
var one string

//go:embed lua/*.lua
var many embed.FS

func inRange(n int) (ok bool) {
	//guard:lower drop operand 1 -> TestRange/lower
	//guard:untested drop operand 2 -> TestRange/lower
	//guard:broken false -> TestBroken
	//guard:no-subtest false -> TestRange/missing
	return n >= 0 && n < 10
}
`,
	"one.lua":     "--guard:in-a-string skip -> TestOne\nfirst()\n",
	"lua/two.lua": "--guard:in-a-file skip -> TestMany\nsecond()\n",
	"p_test.go": `package p

import (
	"strings"
	"testing"
)

func want(t *testing.T, ok bool) {
	if !ok {
		t.Error("the guard is missed")
	}
}

func TestRange(t *testing.T) { t.Run("lower", func(t *testing.T) { want(t, !inRange(-1)) }) }

func TestBroken(t *testing.T) { want(t, false) }

func TestOne(t *testing.T) { want(t, strings.Contains(one, "first()")) }

func TestMany(t *testing.T) {
	text, _ := many.ReadFile("lua/two.lua")
	want(t, strings.Contains(string(text), "second()"))
}
`,
}

func TestLabSwitchesOffOneGuardAtATime(t *testing.T) {
	library, err := load(sample.write(t))
	must(t, err)
	lab, err := library.NewLab(t.Context(), library.Guards)
	must(t, err)
	defer lab.Close()

	for name, wantErr := range map[string]string{
		"lower":       "",
		"in-a-string": "",
		"in-a-file":   "",
		"untested":    "passes without the guard",
		"broken":      "does not pass with the guard in place",
		"no-subtest":  "does not pass with the guard in place",
	} {
		named, err := library.Named(name)
		must(t, err)
		failure, err := lab.Try(t.Context(), named[0])
		if wantErr == "" && !strings.Contains(failure, "the guard is missed") {
			t.Errorf("%s was not caught: %v\n%s", name, err, failure)
		}
		if wantErr != "" && (err == nil || !strings.Contains(err.Error(), wantErr)) {
			t.Errorf("%s: got %v, want %s", name, err, wantErr)
		}
	}
}

func TestRemovalThatDoesNotCompileIsReportedAtItsStatement(t *testing.T) {
	files := tree{
		"go.mod":    sample["go.mod"],
		"p.go":      "package p\n\nfunc f() int {\n//guard:g false -> TestA\nreturn 1\n}\n",
		"p_test.go": "package p\nimport \"testing\"\nfunc TestA(*testing.T) {}\n",
	}
	library, err := load(files.write(t))
	must(t, err)
	_, err = library.NewLab(t.Context(), library.Guards)
	if err == nil || !strings.Contains(err.Error(), "p.go:5:") {
		t.Errorf("got %v, want an error at p.go:5", err)
	}
}
