package guards

import (
	"go/ast"
	"path"
	"strings"
)

// An embedding is a variable that a go:embed directive fills.
type embedding struct {
	file     *goFile
	variable *ast.ValueSpec
	patterns []string
}

func (f *goFile) embeddings() []embedding {
	if f.isTest() {
		return nil
	}
	var found []embedding
	for _, declaration := range f.syntax.Decls {
		group, ok := declaration.(*ast.GenDecl)
		if !ok {
			continue
		}
		for _, spec := range group.Specs {
			variable, ok := spec.(*ast.ValueSpec)
			if !ok {
				continue
			}
			patterns := append(embedPatterns(group.Doc), embedPatterns(variable.Doc)...)
			if len(patterns) > 0 {
				found = append(found, embedding{f, variable, patterns})
			}
		}
	}
	return found
}

func embedPatterns(doc *ast.CommentGroup) []string {
	if doc == nil {
		return nil
	}
	var patterns []string
	for _, comment := range doc.List {
		list, isDirective := strings.CutPrefix(comment.Text, "//go:embed ")
		if !isDirective {
			continue
		}
		for pattern := range strings.FieldsSeq(list) {
			patterns = append(patterns, strings.TrimPrefix(strings.Trim(pattern, "\"`"), "all:"))
		}
	}
	return patterns
}

// holds reports whether a pattern matches script, or a directory above it.
func (e embedding) holds(script *sourceFile) bool {
	for _, pattern := range e.patterns {
		pattern = path.Join(path.Dir(e.file.path), pattern)
		for name := script.path; name != "."; name = path.Dir(name) {
			if matches, _ := path.Match(pattern, name); matches {
				return true
			}
		}
	}
	return false
}

// isFileSystem tells an embed.FS from a string or a slice of bytes.
func (e embedding) isFileSystem() bool {
	_, isQualified := e.variable.Type.(*ast.SelectorExpr)
	return isQualified
}
