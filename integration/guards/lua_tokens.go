package guards

import (
	"regexp"
	"slices"
	"strings"
)

// A luaToken is a word, a number, a string or a symbol.
type luaToken struct {
	span
	text string
}

type tokens []luaToken

var (
	luaTokenSyntax = regexp.MustCompile(`--.*|'(\\.|[^'\\])*'|"(\\.|[^"\\])*"|\w+|[=~<>]=|\.\.\.?|\S`)
	luaWord        = regexp.MustCompile(`^[A-Za-z_]`)

	luaKeywords = strings.Fields("and break do else elseif end false for function if in local nil not or repeat return then true until while")
	luaJoiners  = strings.Fields("and or .. == ~= < <= > >= + - * / % ^ = ,")
)

func (t luaToken) isName() bool {
	return luaWord.MatchString(t.text) && !slices.Contains(luaKeywords, t.text)
}

// nesting is 1 for a bracket that opens, and -1 for one that closes.
func (t luaToken) nesting() int {
	switch t.text {
	case "(", "[", "{":
		return 1
	case ")", "]", "}":
		return -1
	}
	return 0
}

// tokenize returns the tokens from offset on, without comments.
func tokenize(source string, offset int) tokens {
	var ts tokens
	for _, at := range luaTokenSyntax.FindAllStringIndex(source[offset:], -1) {
		s := span{offset + at[0], offset + at[1]}
		if text := s.in(source); !strings.HasPrefix(text, "--") {
			ts = append(ts, luaToken{s, text})
		}
	}
	return ts
}

func (ts tokens) span() span {
	if len(ts) == 0 {
		return span{}
	}
	return span{ts[0].start, ts[len(ts)-1].end}
}

func (ts tokens) startsWith(texts ...string) bool {
	return len(ts) > 0 && slices.Contains(texts, ts[0].text)
}

func (ts tokens) endsWith(texts ...string) bool {
	return len(ts) > 0 && slices.Contains(texts, ts[len(ts)-1].text)
}

// cutLine returns the tokens on the line of the first, and the others.
func (ts tokens) cutLine(source string) (line, rest tokens) {
	for i := range ts {
		if strings.Contains(source[ts[0].start:ts[i].start], "\n") {
			return ts[:i], ts[i:]
		}
	}
	return ts, nil
}

// continuesIn reports whether an expression that starts in ts goes on in rest.
func (ts tokens) continuesIn(rest tokens) bool {
	depth := 0
	for _, t := range ts {
		depth += t.nesting()
	}
	return depth != 0 || ts.endsWith(luaJoiners...) || rest.startsWith(luaJoiners...)
}

// split cuts ts at each separator that is outside all brackets.
func (ts tokens) split(separators ...string) []tokens {
	var pieces []tokens
	depth, start := 0, 0
	for i, t := range ts {
		depth += t.nesting()
		if depth == 0 && slices.Contains(separators, t.text) {
			pieces = append(pieces, ts[start:i])
			start = i + 1
		}
	}
	return append(pieces, ts[start:])
}

// isParenthesized holds for "(a or b)", and not for "(a) or (b)".
func (ts tokens) isParenthesized() bool {
	depth := 0
	for i, t := range ts {
		depth += t.nesting()
		if depth == 0 {
			return ts.startsWith("(") && i == len(ts)-1
		}
	}
	return false
}

// afterName returns what follows a leading name such as "redis.call".
func (ts tokens) afterName() tokens {
	for len(ts) > 0 && (ts[0].isName() || ts.startsWith(".", ":")) {
		ts = ts[1:]
	}
	return ts
}

func (ts tokens) isCall() bool {
	return len(ts) > 0 && ts[0].isName() && ts.afterName().isParenthesized()
}

// arguments returns nil unless ts is a call that has some.
func (ts tokens) arguments() []tokens {
	list := ts.afterName()
	if !ts.isCall() || len(list) == len("()") {
		return nil
	}
	return list[1 : len(list)-1].split(",")
}
