package guards

import (
	"strings"
	"testing"
)

// A removalCase is a statement, and what a removal makes of it.
type removalCase struct{ removal, statement, want string }

// wantRemoval checks the text that follows the one mark in files.
func wantRemoval(t *testing.T, files tree, want string) {
	t.Helper()
	library, err := load(files.write(t))
	must(t, err)
	g := library.Guards[0]
	_, got, _ := strings.Cut(applyEdits(g.file.text, g.removal), "-> TestA\n")
	if got != want {
		t.Errorf("got\n%s\nwant\n%s", got, want)
	}
}

func TestRemovalsInGo(t *testing.T) {
	for _, c := range []removalCase{
		{"skip", "x.y = g()", "if false { x.y = g() }"},
		{"skip", "// why\ng(\n1)", "// why\nif false { g(\n1) }"},
		{"return", "g()", "return *new(int), *new(int), *new(error); g()"},
		{"true", "if err := g(); a {}", "if err := g(); (true || (a)) {}"},
		{"false", "for a || b {}", "for (false && (a || b)) {}"},
		{"false", "ok := a", "ok := (false && (a))"},
		{"false arg 2", "defer g(a, true)", "defer g(a, (false && (true)))"},
		{"true operand 1", "return a && b", "return (true || (a)) && b"},
		{"zero", "x := g()", "x := removedGuardZero(g())"},
		{"zero arg 1 of operand 2", "x = a + g(b)", "x = a + g(removedGuardZero(b))"},
		{"drop operand 2", "return a && b < 1 && c", "return a && (true || (b < 1)) && c"},
		{"drop operand 2", "return a && (b || c)", "return a && ((false && (b)) || c)"},
		{"drop operand 3", "return a || b && !(c || d)", "return a || b && (true || (!(c || d)))"},
		{"drop operand 1", "x = (a * b) + c + d", "x = c + d"},
		{"drop operand 2 of arg 1", "go g(a|b|c)", "go g(a|c)"},
		{"drop arg 1", "x = max(a, b)", "x = max(b)"},
		{"drop arg 2", "g(a, h(b, c), d)", "g(a, d)"},
		{"drop arg 1", "g(a)", "g()"},
		{"only arg 1 of arg 2", "g(a, h(b, c))", "g(a, (b))"},
		{"only receiver", "x = g(a).and(b)", "x = (g(a))"},
		{"replace with h(a)", "g(a)", "h(a)"},
		{`replace arg 1 with "get"`, `g("getex", a)`, `g("get", a)`},
		{"replace operand 1 with _ || c_d", "return a && b", "return ((a) || c_d) && b"},
	} {
		t.Run(c.removal, func(t *testing.T) {
			wantRemoval(t, inGo("//guard:g "+c.removal+" -> TestA\n"+c.statement), c.want+"\n}\n")
		})
	}
}

func TestRemovalsThatDependOnWhatIsAround(t *testing.T) {
	for around, c := range map[string]removalCase{
		"switch {":           {"false", "case a:", "case (false && (a)):"},
		"select {":           {"skip", "case x := <-c:", "case x := <-removedGuardZero(c):"},
		"select { default:":  {"skip", "case c <- x:", "case removedGuardZero(c) <- x:"},
		"if a {":             {"skip", "return 1, 2, nil", "if false { return 1, 2, nil }"},
		"_ = func() *bool {": {"return", "return &a", "return *new(*bool); return &a"},
	} {
		t.Run(around, func(t *testing.T) {
			wantRemoval(t, inGo(around+"\n//guard:g "+c.removal+" -> TestA\n"+c.statement+"\n}"), c.want+"\n}\n}\n")
		})
	}
}

func TestRemovalsInLua(t *testing.T) {
	for _, c := range []removalCase{
		{"skip", "  redis.call('DEL', key) -- why", "   -- why"},
		{"skip", "a = b", ""},
		{"true", "if a == b then", "if (true or (a == b)) then"},
		{"false", "elseif a then -- why", "elseif (false and (a)) then -- why"},
		{"false", "return a", "return (false and (a))"},
		{"drop operand 2", "local x = a and f(b or c) ~= ' and '", "local x = a and (true or (f(b or c) ~= ' and '))"},
		{"drop operand 3", "if (a) and (b or not c) then", "if (a) and (b or (false and (not c))) then"},
		{"drop operand 2", "x = a .. '--' .. b", "x = a .. b"},
		{"drop arg 2 of operand 2", "x = a and math.max(f(a, 1), f(a, 2))", "x = a and math.max(f(a, 1))"},
		{"only operand 1", "x = a and b and c", "x = (a)"},
		{"replace arg 1 with b", "f(t[a], b)", "f(b, b)"},
		{"replace with a and _", "while a or b do", "while a and (a or b) do"},
	} {
		t.Run(c.removal, func(t *testing.T) {
			const next = "\nreturn 1\n"
			wantRemoval(t, inLua("--guard:g "+c.removal+" -> TestA\n"+c.statement+next), c.want+next)
		})
	}
}
