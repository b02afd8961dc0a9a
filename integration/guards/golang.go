package guards

import (
	"errors"
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"strings"
)

// A goFile is a parsed file of Go.
type goFile struct {
	*sourceFile
	syntax    *ast.File
	positions *token.FileSet
}

// A function is a declared function or a literal.
type function struct {
	file      *goFile
	signature *ast.FuncType
	body      *ast.BlockStmt
}

func parseGo(file *sourceFile) (*goFile, error) {
	positions := token.NewFileSet()
	syntax, err := parser.ParseFile(positions, file.path, file.text, parser.ParseComments|parser.SkipObjectResolution)
	return &goFile{sourceFile: file, syntax: syntax, positions: positions}, err
}

func (f *goFile) spanOf(node ast.Node) span {
	return span{int(node.Pos() - f.syntax.FileStart), int(node.End() - f.syntax.FileStart)}
}

func (f *goFile) textOf(node ast.Node) string { return f.spanOf(node).in(f.text) }

func (f *goFile) lineOf(at token.Pos) int { return f.positions.Position(at).Line }

// guards returns the file's guards, and an error for each mark that is wrong.
func (f *goFile) guards() ([]Guard, error) {
	var guards []Guard
	var problems []error
	for _, group := range f.syntax.Comments {
		for _, comment := range group.List {
			if at := markStart.FindStringIndex(comment.Text); at == nil || at[0] > 0 {
				continue
			}
			line := f.lineOf(comment.Pos())
			g, err := f.guard(comment.Text, line)
			if err != nil {
				problems = append(problems, fmt.Errorf("%s: %w", f.position(line), err))
				continue
			}
			guards = append(guards, g)
		}
	}
	return guards, errors.Join(problems...)
}

func (f *goFile) guard(comment string, line int) (Guard, error) {
	m, err := parseMark(comment)
	if err != nil {
		return Guard{}, err
	}
	if f.isTest() {
		return Guard{}, errors.New("a mark belongs in the library, and not in a test")
	}
	lines := strings.Split(f.text, "\n")
	marked, err := markedLine(lines, line, "//")
	if err != nil {
		return Guard{}, err
	}
	statement, around := f.statementAt(lineStart(lines, marked))
	if statement == nil {
		return Guard{}, errNoStatement
	}
	removal, err := f.removal(m, statement, around[len(around)-1])
	if err != nil {
		return Guard{}, err
	}
	return Guard{Name: m.name, Position: f.position(line), Test: Test{Name: m.test}, file: f.sourceFile, removal: removal, function: around[0]}, nil
}

// statementAt returns the statement that starts at offset, if any, and the functions around it from the outside in.
func (f *goFile) statementAt(offset int) (statement ast.Stmt, around []*function) {
	ast.Inspect(f.syntax, func(node ast.Node) bool {
		if node == nil || statement != nil {
			return false
		}
		s := f.spanOf(node)
		if offset < s.start || offset >= s.end {
			return false
		}
		switch node := node.(type) {
		case *ast.FuncDecl:
			around = append(around, &function{f, node.Type, node.Body})
		case *ast.FuncLit:
			around = append(around, &function{f, node.Type, node.Body})
		case ast.Stmt:
			if s.start == offset {
				statement = node
			}
		}
		return true
	})
	return statement, around
}

func (f *goFile) removal(m mark, statement ast.Stmt, in *function) (edit, error) {
	switch m.verb {
	case verbSkip:
		return f.skip(statement, in)
	case verbReturn:
		return f.returnBefore(statement, in)
	case verbReplace:
		if _, err := parser.ParseExpr(m.replacement); err != nil {
			return edit{}, fmt.Errorf("the replacement is not an expression: %w", err)
		}
	}
	return golang.editValue(m, f.expression(valueOf(statement)), f.text)
}

func (f *goFile) skip(statement ast.Stmt, in *function) (edit, error) {
	isLast := statement == in.body.List[len(in.body.List)-1]
	switch s := statement.(type) {
	case *ast.CommClause:
		return f.neverReady(s)
	case *ast.CaseClause:
		return edit{}, errors.New("a case of a switch cannot be skipped; make it false")
	case *ast.DeclStmt:
		return edit{}, errSkippedDeclaration
	case *ast.AssignStmt:
		if s.Tok == token.DEFINE {
			return edit{}, errSkippedDeclaration
		}
	case *ast.ReturnStmt:
		if isLast {
			return edit{}, errors.New(`a function's last return cannot be skipped; use "return"`)
		}
	}
	return edit{f.spanOf(statement), "if false { " + f.textOf(statement) + " }"}, nil
}

var errSkippedDeclaration = errors.New("a declaration cannot be skipped")

// neverReady makes the channel of a case nil.
func (f *goFile) neverReady(clause *ast.CommClause) (edit, error) {
	var channel ast.Expr
	if send, ok := clause.Comm.(*ast.SendStmt); ok {
		channel = send.Chan
	} else if receive, ok := valueOf(clause.Comm).(*ast.UnaryExpr); ok {
		channel = receive.X
	} else {
		return edit{}, errors.New("only a case with a channel can be skipped")
	}
	return edit{f.spanOf(channel), fmt.Sprintf(golang.zero, f.textOf(channel))}, nil
}

func (f *goFile) returnBefore(statement ast.Stmt, in *function) (edit, error) {
	switch statement.(type) {
	case *ast.CaseClause, *ast.CommClause:
		return edit{}, errors.New("a function cannot return before a case; mark a statement in it")
	}
	var zeros []string
	if results := in.signature.Results; results != nil {
		for _, result := range results.List {
			for range max(len(result.Names), 1) {
				zeros = append(zeros, "*new("+f.textOf(result.Type)+")")
			}
		}
	}
	return edit{f.spanOf(statement), "return " + strings.Join(zeros, ", ") + "; " + f.textOf(statement)}, nil
}

// valueOf returns the one condition, value or call of a statement, or nil.
func valueOf(statement ast.Stmt) ast.Expr {
	var values []ast.Expr
	switch s := statement.(type) {
	case *ast.IfStmt:
		return s.Cond
	case *ast.ForStmt:
		return s.Cond
	case *ast.ExprStmt:
		return s.X
	case *ast.DeferStmt:
		return s.Call
	case *ast.GoStmt:
		return s.Call
	case *ast.CaseClause:
		values = s.List
	case *ast.AssignStmt:
		values = s.Rhs
	case *ast.ReturnStmt:
		values = s.Results
	}
	if len(values) != 1 {
		return nil
	}
	return values[0]
}

func (f *goFile) expression(node ast.Expr) *expression {
	if node == nil {
		return nil
	}
	e := newExpression(f.spanOf(node))
	switch node := ast.Unparen(node).(type) {
	case *ast.BinaryExpr:
		for _, side := range sidesOf(node) {
			e.addOperand(f.expression(side), goOperator(node.Op))
		}
	case *ast.CallExpr:
		for _, arg := range node.Args {
			e.parts[argument] = append(e.parts[argument], f.expression(arg))
		}
		if method, ok := node.Fun.(*ast.SelectorExpr); ok {
			e.parts[receiver] = []*expression{f.expression(method.X)}
		}
	}
	return e
}

// sidesOf returns a, b and c for "a + b + c".
func sidesOf(operation *ast.BinaryExpr) []ast.Expr {
	if left, ok := operation.X.(*ast.BinaryExpr); ok && left.Op == operation.Op {
		return append(sidesOf(left), operation.Y)
	}
	return []ast.Expr{operation.X, operation.Y}
}

func goOperator(op token.Token) operator {
	switch op {
	case token.LAND:
		return and
	case token.LOR:
		return or
	case token.EQL, token.NEQ, token.LSS, token.LEQ, token.GTR, token.GEQ:
		return comparison
	}
	return otherOperator
}
