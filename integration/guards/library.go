package guards

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path"
	"path/filepath"
	"slices"
	"strings"
)

const module = "github.com/gorgecache/gorge"

// A Library is a source tree, and the guards that are marked in it.
type Library struct {
	Root string
	// Guards are in the order of their files and lines.
	Guards []Guard
}

// A Guard is a marked piece of the library.
type Guard struct {
	Name string
	// Position is the mark's file and line, such as "dir/file.go:12".
	Position string
	// Test must fail without the guard.
	Test Test

	file *sourceFile
	// removal turns the text of file into that without the guard.
	removal edit
	// function is the outermost one around a guard in Go.
	function *function
	// embeddings are the variables that hold the file of a guard in Lua.
	embeddings []embedding
}

// A sourceFile has a path that is relative to the root, with slashes.
type sourceFile struct{ path, text string }

func (f *sourceFile) position(line int) string { return fmt.Sprintf("%s:%d", f.path, line) }

func (f *sourceFile) isTest() bool { return strings.HasSuffix(f.path, "_test.go") }

// Load finds the guards of Gorge. The working directory must be in one of its modules.
func Load(ctx context.Context) (*Library, error) {
	root, err := exec.CommandContext(ctx, "go", "list", "-m", "-f", "{{.Dir}}", module).Output()
	if err != nil {
		return nil, fmt.Errorf("cannot find %s from the working directory: %w", module, err)
	}
	return load(strings.TrimSpace(string(root)))
}

// load finds the guards under root. The error has a line for each mark that is wrong.
func load(root string) (*Library, error) {
	goFiles, scripts, err := readTree(root)
	if err != nil {
		return nil, err
	}
	var guards []Guard
	var problems []error
	tests := testIndex{}
	var embeddings []embedding
	for _, file := range goFiles {
		parsed, err := parseGo(file)
		if err != nil {
			return nil, err
		}
		tests.add(parsed)
		embeddings = append(embeddings, parsed.embeddings()...)
		found, err := parsed.guards()
		guards = append(guards, found...)
		problems = append(problems, err)
	}
	for _, file := range scripts {
		found, err := luaGuards(file, embeddings)
		guards = append(guards, found...)
		problems = append(problems, err)
	}
	problems = append(problems, checkNames(guards), tests.locateAll(guards))
	if err := errors.Join(problems...); err != nil {
		return nil, err
	}
	slices.SortStableFunc(guards, func(a, b Guard) int { return strings.Compare(a.file.path, b.file.path) })
	return &Library{Root: root, Guards: guards}, nil
}

// readTree leaves out what the go command does.
func readTree(root string) (goFiles, scripts []*sourceFile, err error) {
	tree := os.DirFS(root)
	err = fs.WalkDir(tree, ".", func(name string, entry fs.DirEntry, err error) error {
		if err != nil || name == "." {
			return err
		}
		base := entry.Name()
		ignored := base == "testdata" || base == "vendor" || base[0] == '.' || base[0] == '_'
		if ignored && entry.IsDir() {
			return fs.SkipDir
		}
		extension := path.Ext(name)
		if ignored || entry.IsDir() || extension != ".go" && extension != ".lua" {
			return nil
		}
		text, err := fs.ReadFile(tree, name)
		file := &sourceFile{path: name, text: string(text)}
		if extension == ".go" {
			goFiles = append(goFiles, file)
		} else {
			scripts = append(scripts, file)
		}
		return err
	})
	return goFiles, scripts, err
}

func checkNames(guards []Guard) error {
	var problems []error
	positions := map[string]string{}
	for _, g := range guards {
		if first, taken := positions[g.Name]; taken {
			problems = append(problems, fmt.Errorf("%s: the guard at %s is also named %s", g.Position, first, g.Name))
			continue
		}
		positions[g.Name] = g.Position
	}
	return errors.Join(problems...)
}

// Named returns the guards with these names, or an error if one does not exist.
func (l *Library) Named(names ...string) ([]Guard, error) {
	named := make([]Guard, len(names))
	for i, name := range names {
		at := slices.IndexFunc(l.Guards, func(g Guard) bool { return g.Name == name })
		if at < 0 {
			return nil, fmt.Errorf("there is no guard named %q", name)
		}
		named[i] = l.Guards[at]
	}
	return named, nil
}

func (l *Library) absolute(name string) string {
	return filepath.Join(l.Root, filepath.FromSlash(name))
}
