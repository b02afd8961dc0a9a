package guards

import (
	"path"
	"slices"
	"strings"
	"testing"
)

// Trying the guards takes minutes. This much keeps their marks in step with the library.
func TestEveryMarkIsSound(t *testing.T) {
	library, err := Load(t.Context())
	must(t, err)
	if len(library.Guards) == 0 {
		t.Fatal("found no marks")
	}
	overlay, err := library.writeOverlay(t.TempDir())
	must(t, err)
	var packages []string
	for name := range library.switchedSources() {
		packages = append(packages, path.Join(module, path.Dir(name)))
	}
	must(t, goCommand(t.Context(), ".", append([]string{"build", ownRaceFlag(), "-overlay", overlay}, packages...)...))
}

func TestWrongMarkIsReportedAtItsLine(t *testing.T) {
	goMark := func(removal, statement string) tree { return inGo("//guard:g " + removal + " -> TestA\n" + statement) }
	luaMark := func(removal, statement string) tree { return inLua("--guard:g " + removal + " -> TestA\n" + statement) }
	with := func(files tree, name, text string) tree {
		files[name] = text
		return files
	}
	for _, c := range []struct {
		files tree
		want  string
	}{
		{inGo("// guard:g skip -> TestA\ng()"), "p.go:3: a mark has the form"},
		{inGo("//guard:g skip TestA\ng()"), "p.go:3: a mark has the form"},
		{inGo("//guard:G skip -> TestA\ng()"), "p.go:3: a mark has the form"},
		{inGo("g() //guard:g skip -> TestA\ng()"), "p.go:3: a mark needs a line of its own"},
		{goMark("remove", "g()"), `p.go:3: "remove" is not one of the removals`},
		{goMark("drop", "g()"), "p.go:3: drop needs a part"},
		{goMark("skip arg 1", "g(a)"), "p.go:3: skip acts on the whole statement"},
		{goMark("drop arg 0", "g(a)"), `p.go:3: "arg 0" is not`},
		{goMark("replace arg 1", "g(a)"), "p.go:3: replace, and no other removal, ends in"},
		{goMark("replace with a +", "g(a)"), "p.go:3: the replacement is not an expression"},
		{goMark("skip", "\ng()"), "p.go:3: the mark is not directly above a statement"},
		{inGo("g(\n//guard:g zero -> TestA\na)"), "p.go:4: the mark is not directly above a statement"},
		{with(inGo(""), "q.go", "package p\n//guard:g zero -> TestA\nconst c = 1"), "q.go:2: the mark is not directly above a statement"},
		{goMark("skip", "a := 1"), "p.go:3: a declaration cannot be skipped"},
		{goMark("skip", "return"), "p.go:3: a function's last return cannot be skipped"},
		{inGo("switch {\n//guard:g skip -> TestA\ncase a:\n}"), "p.go:4: a case of a switch cannot be skipped"},
		{inGo("select {\n//guard:g skip -> TestA\ndefault:\n}"), "p.go:4: only a case with a channel"},
		{goMark("false", "a, b = c, d"), "p.go:3: false needs a statement with one condition"},
		{goMark("drop operand 3", "return a && b"), `p.go:3: there is no operand 3 in "a && b"`},
		{goMark("drop operand 1", "return a < b"), "p.go:3: a receiver or a side of a comparison"},
		{inGo("//guard:g skip -> TestA\n//guard:g skip -> TestA\ng()"), "p.go:4: the guard at p.go:3 is also named g"},
		{inGo("//guard:g skip -> TestB/x\ng()"), "p.go:3: there is no test function TestB"},
		{inGo("//guard:g skip -> q.TestA\ng()"), "p.go:3: there is no test function q.TestA"},
		{with(goMark("skip", "g()"), "q/q_test.go", oneTest), "p.go:3: TestA is in each of [. q]"},
		{with(inGo(""), "q_test.go", goMark("skip", "g()")["p.go"]), "q_test.go:3: a mark belongs in the library"},
		{inLua("-- guard:g skip -> TestA\nf()"), "lua/s.lua:1: a mark has the form"},
		{inLua("f() --guard:g skip -> TestA\nf()"), "lua/s.lua:1: a mark needs a line of its own"},
		{luaMark("skip", ""), "lua/s.lua:1: the mark is not directly above a statement"},
		{luaMark("skip", "local a = 1"), "lua/s.lua:1: only a call, an assignment or a return"},
		{luaMark("false", "end"), "lua/s.lua:1: false needs a statement with one condition"},
		{luaMark("false", "x = a\n  or b"), "lua/s.lua:1: a marked statement must fit on one line"},
		{luaMark("zero", "x = a"), "lua/s.lua:1: zero is for Go only"},
		{luaMark("replace with renamed", "x = a"), "lua/s.lua:1: the replacement names renamed"},
		{with(luaMark("skip", "f()"), "p.go", "package p"), "lua/s.lua:1: no Go file embeds this script"},
	} {
		_, err := load(c.files.write(t))
		if err == nil || !strings.HasPrefix(err.Error(), c.want) {
			t.Errorf("got %v, want %s", err, c.want)
		}
	}
}

func TestMarkFindsItsTestInAnyPackage(t *testing.T) {
	files := inGo("//guard:a skip -> q.TestA/v1.0\n//guard:b skip -> TestB/v1.0\ng()")
	files["deep/down/q_test.go"] = "package q_test\nfunc TestA(*testing.T) {}\nfunc TestB(*testing.T) {}\n"
	library, err := load(files.write(t))
	must(t, err)
	named, err := library.Named("b", "a")
	must(t, err)
	got := []Test{named[0].Test, named[1].Test}
	if want := []Test{{"deep/down", "TestB/v1.0"}, {"deep/down", "TestA/v1.0"}}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
	if _, err := library.Named("c"); err == nil {
		t.Error("found a guard that does not exist")
	}
}
