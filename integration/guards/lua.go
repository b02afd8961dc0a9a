package guards

import (
	"errors"
	"fmt"
	"slices"
	"strings"
)

// luaGuards returns a script's guards, and an error for each mark that is wrong.
func luaGuards(file *sourceFile, all []embedding) ([]Guard, error) {
	var guards []Guard
	var problems []error
	embeddings := slices.DeleteFunc(slices.Clone(all), func(e embedding) bool { return !e.holds(file) })
	for i, line := range strings.Split(file.text, "\n") {
		at := markStart.FindStringIndex(line)
		if at == nil {
			continue
		}
		g, err := luaGuard(file, line[at[0]:], i+1)
		if err == nil && len(embeddings) == 0 {
			err = errors.New("no Go file embeds this script")
		}
		if err != nil {
			problems = append(problems, fmt.Errorf("%s: %w", file.position(i+1), err))
			continue
		}
		g.embeddings = embeddings
		guards = append(guards, g)
	}
	return guards, errors.Join(problems...)
}

func luaGuard(file *sourceFile, comment string, line int) (Guard, error) {
	m, err := parseMark(comment)
	if err != nil {
		return Guard{}, err
	}
	lines := strings.Split(file.text, "\n")
	marked, err := markedLine(lines, line, "--")
	if err != nil {
		return Guard{}, err
	}
	statement, rest := tokenize(file.text, lineStart(lines, marked)).cutLine(file.text)
	if statement.continuesIn(rest) {
		return Guard{}, errors.New("a marked statement must fit on one line")
	}
	removal, err := luaRemoval(m, statement, file.text)
	if err != nil {
		return Guard{}, err
	}
	return Guard{Name: m.name, Position: file.position(line), Test: Test{Name: m.test}, file: file, removal: removal}, nil
}

func luaRemoval(m mark, statement tokens, source string) (edit, error) {
	value := luaValue(statement)
	switch m.verb {
	case verbReturn, verbZero:
		return edit{}, fmt.Errorf("%s is for Go only", m.verb)
	case verbSkip:
		if value == nil || statement.startsWith("local", "if", "elseif", "while") {
			return edit{}, errors.New("only a call, an assignment or a return can be skipped")
		}
		return edit{span: statement.span()}, nil
	case verbReplace:
		if err := checkLuaNames(m.replacement, source); err != nil {
			return edit{}, err
		}
	}
	return lua.editValue(m, value, source)
}

// checkLuaNames stands in for a compiler. After a rename, a replacement
// would make the script fail, and that would pass for the loss of the guard.
func checkLuaNames(replacement, source string) error {
	script := tokenize(source, 0)
	for _, t := range tokenize(replacement, 0) {
		isUsed := slices.ContainsFunc(script, func(other luaToken) bool { return other.text == t.text })
		if t.isName() && t.text != "_" && !isUsed {
			return fmt.Errorf("the replacement names %s, which the script does not", t.text)
		}
	}
	return nil
}

// luaValue returns the one condition, value or call of a statement, or nil.
func luaValue(statement tokens) *expression {
	var value tokens
	switch sides := statement.split("="); {
	case statement.startsWith("if", "elseif", "while"):
		if statement.endsWith("then", "do") {
			value = statement[1 : len(statement)-1]
		}
	case statement.startsWith("return"):
		value = statement[1:]
	case statement.startsWith("for"):
	case len(sides) == 2:
		value = sides[1]
	case statement.isCall():
		value = statement
	}
	if len(value) == 0 || len(value.split(",")) > 1 {
		return nil
	}
	return luaExpression(value)
}

// luaOperators are those whose operands a mark can count, from the loosest to the tightest.
var luaOperators = []struct {
	texts []string
	kind  operator
}{
	{[]string{"or"}, or},
	{[]string{"and"}, and},
	{[]string{"==", "~=", "<", "<=", ">", ">="}, comparison},
	{[]string{".."}, otherOperator},
	{[]string{"+"}, otherOperator},
}

func luaExpression(ts tokens) *expression {
	e := newExpression(ts.span())
	for ts.isParenthesized() {
		ts = ts[1 : len(ts)-1]
	}
	for _, op := range luaOperators {
		if sides := ts.split(op.texts...); len(sides) > 1 {
			for _, side := range sides {
				e.addOperand(luaExpression(side), op.kind)
			}
			return e
		}
	}
	for _, arg := range ts.arguments() {
		e.parts[argument] = append(e.parts[argument], luaExpression(arg))
	}
	return e
}
