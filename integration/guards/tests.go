package guards

import (
	"errors"
	"fmt"
	"go/ast"
	"path"
	"slices"
	"strings"
)

// A Test is a test function, or a subtest of one.
type Test struct {
	// Dir is the directory of its package, relative to the root.
	Dir string
	// Name is as go test prints it, such as "TestClose/single".
	Name string
}

// A testIndex holds the packages that have a test function, by the function's name.
type testIndex map[string][]testPackage

type testPackage struct{ name, dir string }

func (index testIndex) add(f *goFile) {
	if !f.isTest() {
		return
	}
	pkg := testPackage{name: strings.TrimSuffix(f.syntax.Name.Name, "_test"), dir: path.Dir(f.path)}
	for _, declaration := range f.syntax.Decls {
		test, ok := declaration.(*ast.FuncDecl)
		if !ok || test.Recv != nil || !strings.HasPrefix(test.Name.Name, "Test") {
			continue
		}
		if name := test.Name.Name; !slices.Contains(index[name], pkg) {
			index[name] = append(index[name], pkg)
		}
	}
}

// locateAll completes the Test of each guard, which so far has only the name in its mark.
func (index testIndex) locateAll(guards []Guard) error {
	var problems []error
	for i := range guards {
		g := &guards[i]
		var err error
		g.Test, err = index.locate(g.Test.Name)
		if err != nil {
			problems = append(problems, fmt.Errorf("%s: %w", g.Position, err))
		}
	}
	return errors.Join(problems...)
}

// locate takes a name such as "TestClose/single" or "features.TestClose".
func (index testIndex) locate(name string) (Test, error) {
	qualified, _, _ := strings.Cut(name, "/")
	pkg, function, hasPackage := strings.Cut(qualified, ".")
	if hasPackage {
		name = strings.TrimPrefix(name, pkg+".")
	} else {
		function = qualified
	}
	var dirs []string
	for _, candidate := range index[function] {
		if !hasPackage || candidate.name == pkg {
			dirs = append(dirs, candidate.dir)
		}
	}
	switch len(dirs) {
	case 0:
		return Test{}, fmt.Errorf("there is no test function %s", qualified)
	case 1:
		return Test{Dir: dirs[0], Name: name}, nil
	}
	return Test{}, fmt.Errorf("%s is in each of %v; put its package's name and a dot before it", qualified, dirs)
}
