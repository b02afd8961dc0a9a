package guards

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// A mark is what one guard's comment says.
type mark struct {
	name string
	verb verb
	// part leads from the statement's value to what the verb acts on. It is empty for the value itself.
	part        []step
	replacement string
	test        string
}

type verb string

const (
	verbSkip    verb = "skip"
	verbReturn  verb = "return"
	verbTrue    verb = "true"
	verbFalse   verb = "false"
	verbZero    verb = "zero"
	verbDrop    verb = "drop"
	verbOnly    verb = "only"
	verbReplace verb = "replace"
)

var verbs = []verb{verbSkip, verbReturn, verbTrue, verbFalse, verbZero, verbDrop, verbOnly, verbReplace}

// A step picks one part of an expression, such as its second operand.
type step struct {
	kind   partKind
	number int
}

type partKind string

const (
	operand  partKind = "operand"
	argument partKind = "arg"
	receiver partKind = "receiver"
)

var (
	// markStart is looser than markSyntax, so that a mistyped mark is an error and not a plain comment.
	markStart  = regexp.MustCompile(`(//|--|/\*)\s*guard:\S`)
	markSyntax = regexp.MustCompile(`^(?://|--)guard:([a-z0-9][a-z0-9-]*) (.+) -> (\S+)$`)
	stepSyntax = regexp.MustCompile(`^(operand|arg) ([1-9][0-9]*)$`)
)

func parseMark(comment string) (mark, error) {
	fields := markSyntax.FindStringSubmatch(comment)
	if fields == nil {
		return mark{}, errors.New(`a mark has the form "guard:some-name REMOVAL -> TestName", with no space before it`)
	}
	removal, replacement, hasReplacement := strings.Cut(fields[2], " with ")
	word, part, hasPart := strings.Cut(removal, " ")
	m := mark{name: fields[1], verb: verb(word), replacement: replacement, test: fields[3]}
	switch {
	case !slices.Contains(verbs, m.verb):
		return m, fmt.Errorf("%q is not one of the removals %v", word, verbs)
	case hasReplacement != (m.verb == verbReplace):
		return m, errors.New(`replace, and no other removal, ends in "with EXPR"`)
	case hasPart && (m.verb == verbSkip || m.verb == verbReturn):
		return m, fmt.Errorf("%s acts on the whole statement, and takes no part", word)
	case !hasPart && (m.verb == verbDrop || m.verb == verbOnly):
		return m, fmt.Errorf(`%s needs a part, such as "operand 2"`, word)
	case !hasPart:
		return m, nil
	}
	var err error
	m.part, err = parsePart(part)
	return m, err
}

// parsePart returns the steps of "arg 2 of operand 3" from the outside in.
func parsePart(text string) ([]step, error) {
	var steps []step
	for _, words := range slices.Backward(strings.Split(text, " of ")) {
		if partKind(words) == receiver {
			steps = append(steps, step{receiver, 1})
			continue
		}
		fields := stepSyntax.FindStringSubmatch(words)
		if fields == nil {
			return nil, fmt.Errorf(`%q is not "operand N", "arg N" or "receiver"`, words)
		}
		number, err := strconv.Atoi(fields[2])
		if err != nil {
			return nil, err
		}
		steps = append(steps, step{partKind(fields[1]), number})
	}
	return steps, nil
}

// markedLine returns the number of the line that the mark on line number stands above.
func markedLine(lines []string, number int, commentStart string) (int, error) {
	isComment := func(line string) bool { return strings.HasPrefix(strings.TrimSpace(line), commentStart) }
	if !isComment(lines[number-1]) {
		return 0, errors.New("a mark needs a line of its own, above its statement")
	}
	for number <= len(lines) && isComment(lines[number-1]) {
		number++
	}
	if number > len(lines) || strings.TrimSpace(lines[number-1]) == "" {
		return 0, errNoStatement
	}
	return number, nil
}

var errNoStatement = errors.New("the mark is not directly above a statement")

// lineStart returns the offset of the first character of a line, after its indentation.
func lineStart(lines []string, number int) int {
	offset := 0
	for _, line := range lines[:number-1] {
		offset += len(line) + len("\n")
	}
	line := lines[number-1]
	return offset + len(line) - len(strings.TrimLeft(line, " \t"))
}
