package guards

import (
	"os"
	"path/filepath"
	"testing"
)

// A tree holds the text of files, by path.
type tree map[string]string

func (files tree) write(t *testing.T) (root string) {
	t.Helper()
	root = t.TempDir()
	for name, text := range files {
		file := filepath.Join(root, name)
		must(t, os.MkdirAll(filepath.Dir(file), 0o700))
		must(t, os.WriteFile(file, []byte(text), 0o600))
	}
	return root
}

const oneTest = "package p\nfunc TestA(*testing.T) {}\n"

// inGo returns a tree in which body starts on line 3 of p.go.
func inGo(body string) tree {
	return tree{"p.go": "package p\nfunc f() (n, m int, err error) {\n" + body + "\n}\n", "p_test.go": oneTest}
}

func inLua(script string) tree {
	return tree{"lua/s.lua": script, "p.go": "package p\n//go:embed lua\nvar scripts embed.FS\n", "p_test.go": oneTest}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
