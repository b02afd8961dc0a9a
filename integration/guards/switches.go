package guards

import (
	"fmt"
	"go/ast"
	"os"
	"path"
	"strings"
)

const switchVariable = "GORGE_REMOVED_GUARD"

// Without returns the entry for a test binary's environment that switches a guard off.
func Without(name string) string { return switchVariable + "=" + name }

// Removed returns the name of the guard that is switched off in this process, or "".
func Removed() string { return os.Getenv(switchVariable) }

// Each package that has a switch gets one more file. All its names start
// with removedGuard, to keep clear of the package's own.
const (
	supportFile  = "removed_guard.go"
	zeroFunction = "removedGuardZero"

	// supportFormat takes the package's name, switchVariable, and the entries of removedGuardScripts.
	supportFormat = `package %s

import (
	removedGuardFS "io/fs"
	removedGuardOS "os"
	removedGuardFSTest "testing/fstest"
)

var removedGuard = removedGuardOS.Getenv(%q)

var removedGuardScripts = map[string]struct{ with, without string }{
%s}

func removedGuardZero[T any](T) (zero T) { return zero }

func removedGuardText[T ~string | ~[]byte](text T) T {
	if script := removedGuardScripts[removedGuard]; script.with == string(text) {
		return T(script.without)
	}
	return text
}

func removedGuardFiles(files removedGuardFS.ReadFileFS) removedGuardFSTest.MapFS {
	copied := removedGuardFSTest.MapFS{}
	err := removedGuardFS.WalkDir(files, ".", func(name string, entry removedGuardFS.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		text, err := files.ReadFile(name)
		copied[name] = &removedGuardFSTest.MapFile{Data: removedGuardText(text)}
		return err
	})
	if err != nil {
		panic(err)
	}
	return copied
}
`
)

// switches collects the changes that give each guard a switch.
type switches struct {
	library *Library
	edits   map[*goFile][]edit
	// scripts holds the entries of removedGuardScripts, by directory.
	scripts map[string]string
	wrapped map[*ast.ValueSpec]bool
}

// switchedSources returns the text of each file that the switches change or add, by path.
// It always has those of all guards, so that the go command can reuse its work.
func (l *Library) switchedSources() map[string]string {
	s := &switches{library: l, edits: map[*goFile][]edit{}, scripts: map[string]string{}, wrapped: map[*ast.ValueSpec]bool{}}
	for _, g := range l.Guards {
		if g.function != nil {
			s.addSecondBody(g)
		}
		for _, e := range g.embeddings {
			s.addScript(g, e)
		}
	}
	sources := map[string]string{}
	for file, edits := range s.edits {
		dir := path.Dir(file.path)
		sources[file.path] = applyEdits(file.text, edits...)
		sources[path.Join(dir, supportFile)] = fmt.Sprintf(supportFormat, file.syntax.Name.Name, switchVariable, s.scripts[dir])
	}
	return sources
}

// addSecondBody starts g's function with a copy of its body that lacks g, and runs if g is off.
func (s *switches) addSecondBody(g Guard) {
	file := g.function.file
	body := file.spanOf(g.function.body)
	removal := g.removal
	removal.start -= body.start
	removal.end -= body.start
	// Both bodies keep the original's line numbers, for the compiler's errors and for stack traces.
	line := fmt.Sprintf("/*line %s:%d*/", s.library.absolute(file.path), file.lineOf(g.function.body.Pos()))
	second := line + applyEdits(body.in(file.text), removal)

	call := fmt.Sprintf("func() %s(); return", second)
	if results := g.function.signature.Results; results != nil {
		call = fmt.Sprintf("return func() %s %s()", file.textOf(results), second)
	}
	s.insert(file, body.start+len("{"), fmt.Sprintf("if removedGuard == %q { %s };%s", g.Name, call, line))
}

// addScript renames the variable that holds g's script. The old name goes to a copy, in which the script lacks g if that is off.
func (s *switches) addScript(g Guard, e embedding) {
	entry := fmt.Sprintf("%q: {%q, %q},\n", g.Name, g.file.text, applyEdits(g.file.text, g.removal))
	if dir := path.Dir(e.file.path); !strings.Contains(s.scripts[dir], entry) {
		s.scripts[dir] += entry
	}

	name := e.variable.Names[0]
	if s.wrapped[e.variable] {
		return
	}
	s.wrapped[e.variable] = true
	wrapper := "removedGuardText"
	if e.isFileSystem() {
		wrapper = "removedGuardFiles"
	}
	const prefix = "removedGuardOriginal_"
	s.insert(e.file, e.file.spanOf(name).start, prefix)
	s.insert(e.file, len(e.file.text), fmt.Sprintf("\nvar %s = %s(%s)\n", name.Name, wrapper, prefix+name.Name))
}

func (s *switches) insert(file *goFile, offset int, text string) {
	s.edits[file] = append(s.edits[file], edit{span{offset, offset}, text})
}
