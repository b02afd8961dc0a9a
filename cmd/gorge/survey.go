package main

import (
	"context"
	"fmt"
	"strings"

	"github.com/gorgecache/gorge/internal/inspect"
)

// maxNamed bounds the names in a sentence, and the hints. JSON lists every name.
const maxNamed = 5

// A kindOfName is what a write takes its operands for.
type kindOfName struct {
	// thing is what Redis holds for such a name.
	thing string
	held  func(inspect.Holdings) bool
}

var (
	keyNames = kindOfName{"entry", func(h inspect.Holdings) bool { return h.Entry }}
	tagNames = kindOfName{"entry with the tag", func(h inspect.Holdings) bool { return h.Tag }}
)

// A survey is what Redis held just before a write, which shows up a mistyped name.
type survey struct {
	kind    *kindOfName
	missing []name
	hints   []string
}

// survey returns nil if kind is, or if Redis does not say.
func (s *session) survey(ctx context.Context, kind *kindOfName) *survey {
	if kind == nil {
		return nil
	}
	var holdings []inspect.Holdings
	store, err := s.store()
	if err == nil {
		holdings, err = inspect.Survey(ctx, store, s.operands)
	}
	if err != nil {
		s.out.note("cannot tell what Redis holds: %s", describe(err))
		return nil
	}
	found := &survey{kind: kind, missing: []name{}}
	for i, held := range holdings {
		operand := name(s.operands[i])
		if !kind.held(held) {
			found.missing = append(found.missing, operand)
			found.hints = append(found.hints, hintsFor(operand, held)...)
		}
	}
	found.hints = found.hints[:min(len(found.hints), maxNamed)]
	return found
}

// hintsFor says what may have been meant by a name that a write did not find.
func hintsFor(operand name, held inspect.Holdings) (hints []string) {
	hint := func(applies bool, text string) {
		if applies {
			hints = append(hints, operand.String()+" "+text)
		}
	}
	hint(held.Lock != nil, "is a lock, which stays held: to free it, use 'gorge unlock NAME --yes'")
	hint(held.Counter != nil, "is a counter, which stays until its TTL ends: 'gorge get' shows it")
	hint(held.Entry, "is a key: to remove its entry, use 'gorge delete'")
	hint(held.Tag, "is a tag: to remove its entries, use 'gorge invalidate'")
	hint(strings.ContainsAny(string(operand), "*?"),
		"was taken literally: to remove the keys that start with some text, use 'gorge delete-prefix PREFIX --yes', without * or ?")
	return hints
}

// share returns "2 keys" or "1 of 2 keys". A nil survey takes all for found.
func (s *survey) share(total int, noun string) string {
	if s == nil || len(s.missing) == 0 {
		return count(total, noun)
	}
	return fmt.Sprintf("%d of %s", total-len(s.missing), count(total, noun))
}

// describeMissing continues a write's summary.
func (s *survey) describeMissing() string {
	if len(s.missing) == 0 {
		return ""
	}
	var shown []string
	for _, missing := range s.missing[:min(len(s.missing), maxNamed)] {
		shown = append(shown, missing.String())
	}
	if more := len(s.missing) - len(shown); more > 0 {
		shown = append(shown, fmt.Sprintf("and %d more", more))
	}
	return fmt.Sprintf("; Redis held no %s %s (nodes were told anyway)", s.kind.thing, strings.Join(shown, ", "))
}
