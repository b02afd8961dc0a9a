package guards

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
)

// A span is a range of bytes in a file.
type span struct{ start, end int }

func (s span) in(text string) string { return text[s.start:s.end] }

// An edit puts text in the place of a span.
type edit struct {
	span
	text string
}

// applyEdits takes edits that do not overlap. Insertions at one place keep their order.
func applyEdits(text string, edits ...edit) string {
	edits = slices.Clone(edits)
	slices.SortStableFunc(edits, func(a, b edit) int { return a.start - b.start })
	for _, e := range slices.Backward(edits) {
		text = text[:e.start] + e.text + text[e.end:]
	}
	return text
}

// An expression is as much of one, in Go or Lua, as a mark can refer to.
type expression struct {
	span
	parts map[partKind][]*expression
	// joinedBy is the operator beside an operand.
	joinedBy operator
}

type operator int

const (
	noOperator operator = iota
	and
	or
	comparison
	otherOperator
)

func (o operator) isLogical() bool { return o == and || o == or }

// addOperand adds side to the operands of e. A condition within a condition adds its own operands instead.
func (e *expression) addOperand(side *expression, joinedBy operator) {
	inner := side.parts[operand]
	if joinedBy.isLogical() && len(inner) > 0 && inner[0].joinedBy.isLogical() {
		e.parts[operand] = append(e.parts[operand], inner...)
		return
	}
	side.joinedBy = joinedBy
	e.parts[operand] = append(e.parts[operand], side)
}

func newExpression(s span) *expression {
	return &expression{span: s, parts: map[partKind][]*expression{}}
}

// A language has the formats that put an expression out of action. They keep
// its text, since Go does not compile a variable that is no longer used.
type language struct{ alwaysTrue, alwaysFalse, zero string }

var (
	golang = language{alwaysTrue: "(true || (%s))", alwaysFalse: "(false && (%s))", zero: zeroFunction + "(%s)"}
	lua    = language{alwaysTrue: "(true or (%s))", alwaysFalse: "(false and (%s))"}
)

var placeholder = regexp.MustCompile(`\b_\b`)

// editValue carries out a mark that acts on a statement's value. That is nil if the statement has none.
func (l language) editValue(m mark, value *expression, source string) (edit, error) {
	if value == nil {
		return edit{}, fmt.Errorf("%s needs a statement with one condition, value or call", m.verb)
	}
	var whole *expression
	var siblings []*expression
	target := value
	for _, s := range m.part {
		whole = target
		siblings = whole.parts[s.kind]
		if s.number > len(siblings) {
			return edit{}, fmt.Errorf("there is no %s %d in %q", s.kind, s.number, whole.in(source))
		}
		target = siblings[s.number-1]
	}
	text := target.in(source)
	wrap := func(format string) (edit, error) { return edit{target.span, fmt.Sprintf(format, text)}, nil }

	switch {
	case m.verb == verbTrue, m.verb == verbDrop && target.joinedBy == and:
		return wrap(l.alwaysTrue)
	case m.verb == verbFalse, m.verb == verbDrop && target.joinedBy == or:
		return wrap(l.alwaysFalse)
	case m.verb == verbZero:
		return wrap(l.zero)
	case m.verb == verbOnly:
		return edit{whole.span, "(" + text + ")"}, nil
	case m.verb == verbReplace:
		replacement := placeholder.ReplaceAllLiteralString(m.replacement, "("+text+")")
		if target.joinedBy != noOperator {
			replacement = "(" + replacement + ")"
		}
		return edit{target.span, replacement}, nil
	case target.joinedBy == comparison, m.part[len(m.part)-1].kind == receiver:
		return edit{}, errors.New("a receiver or a side of a comparison cannot be dropped")
	}
	return cutOut(target, siblings), nil
}

// cutOut removes one item of a list, with the comma or the operator beside it.
func cutOut(item *expression, list []*expression) edit {
	cut := item.span
	switch at := slices.Index(list, item); {
	case at > 0:
		cut.start = list[at-1].end
	case len(list) > 1:
		cut.end = list[1].start
	}
	return edit{span: cut}
}
