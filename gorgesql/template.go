package gorgesql

import (
	"errors"
	"fmt"
	"strings"
)

// A template is one of a rule's keys or tags. Its name is literals[0], then
// the value of columns[0], then literals[1], and so on. It ends with a literal, which may be empty.
type template struct {
	kind, text string
	literals   []string
	columns    []string
}

func parseTemplate(kind, text string) (template, error) {
	t := template{kind: kind, text: text}
	var literal strings.Builder
	for rest := text; rest != ""; {
		switch {
		case strings.HasPrefix(rest, "{{"), strings.HasPrefix(rest, "}}"):
			literal.WriteByte(rest[0])
			rest = rest[2:]
		case rest[0] == '}':
			return t, errors.New("a } closes nothing; write }} for a brace")
		case rest[0] == '{':
			column, after, closed := strings.Cut(rest[1:], "}")
			if !closed || strings.Contains(column, "{") {
				return t, errors.New("a { is not closed; write {{ for a brace")
			}
			if column == "" {
				return t, errors.New("{} names no column")
			}
			t.literals = append(t.literals, literal.String())
			t.columns = append(t.columns, column)
			literal.Reset()
			rest = after
		default:
			literal.WriteByte(rest[0])
			rest = rest[1:]
		}
	}
	t.literals = append(t.literals, literal.String())
	switch {
	case text == "":
		return t, errors.New("it is empty")
	case t.literalBytes() > maxNameBytes:
		return t, fmt.Errorf("it has %d bytes, and the limit is %d", t.literalBytes(), maxNameBytes)
	}
	return t, nil
}

func (t template) literalBytes() int { return len(strings.Join(t.literals, "")) }

// An expressions writes the parts of a list's item in one dialect's SQL.
type expressions interface {
	// text reads a column of row as the bytes that belong in a name.
	text(row, column string) string
	countBytes(text string) string
	concat(texts []string) string
}

// item returns the SQL for the name that row has, as an item of a list.
//
// It is NULL if a column is, and if the name is empty or too long. No entry can have
// such a name, and in a list it would make the row malformed, with all its other names.
func (t template) item(sql expressions, row string) string {
	parts := []string{"'" + t.kind + "=" + escapeLiteral(t.literals[0]) + "'"}
	if len(t.columns) == 0 {
		return "(" + parts[0] + ")"
	}
	var sizes []string
	for i, column := range t.columns {
		value := sql.text(row, column)
		sizes = append(sizes, sql.countBytes(value))
		parts = append(parts, "replace(replace("+value+", '%', '%25'), ' ', '%20')")
		if literal := t.literals[i+1]; literal != "" {
			parts = append(parts, "'"+escapeLiteral(literal)+"'")
		}
	}
	least, most := max(1-t.literalBytes(), 0), maxNameBytes-t.literalBytes()
	return fmt.Sprintf("CASE WHEN %s BETWEEN %d AND %d THEN %s END", strings.Join(sizes, " + "), least, most, sql.concat(parts))
}

// escapeLiteral escapes text for a list, and leaves no byte that means anything to SQL, a driver or a migration tool.
func escapeLiteral(text string) string {
	var escaped strings.Builder
	for _, c := range []byte(text) {
		if isPlain(c) {
			escaped.WriteByte(c)
		} else {
			fmt.Fprintf(&escaped, "%%%02X", c)
		}
	}
	return escaped.String()
}

func isPlain(c byte) bool {
	return 'a' <= c && c <= 'z' || 'A' <= c && c <= 'Z' || '0' <= c && c <= '9' || strings.IndexByte("_-:./", c) >= 0
}
