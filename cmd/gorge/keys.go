package main

import (
	"context"
	"slices"
	"strings"

	"github.com/gorgecache/gorge/internal/inspect"
)

// A listedKey is one line of keys.
type listedKey struct {
	Key name `json:"key"`
}

func (k listedKey) String() string { return k.Key.String() }

func listKeys(ctx context.Context, s *session) error {
	masters, err := s.reach(ctx)
	if err != nil {
		return err
	}
	store, err := s.store()
	if err != nil {
		return err
	}
	filter := inspect.Filter{Prefix: strings.Join(s.operands, ""), Contains: s.contains, Tags: s.tags}
	listed := 0
	for key, err := range inspect.Keys(ctx, store, filter) {
		if err != nil {
			return contextError{"the list is not complete", err}
		}
		if err := s.out.print(listedKey{name(key)}); err != nil {
			return err
		}
		listed++
		if listed == s.limit {
			s.out.note("stopped at --limit %d; there may be more", s.limit)
			return nil
		}
	}
	if listed == 0 {
		s.out.note("found no key in %s", s.audience())
		s.hintIfPattern(filter.Prefix)
		if isPattern(strings.Join(slices.Concat(s.contains, s.tags), "")) {
			s.out.note("--contains and --tag take literal text, so * and ? match only themselves: leave them out")
		}
		s.warnIfAlone(ctx, masters)
	}
	return nil
}

// hintIfPattern follows a scan that found nothing.
func (s *session) hintIfPattern(prefix string) {
	if isPattern(prefix) {
		s.out.note("PREFIX is literal text, so * and ? match only themselves: leave them out")
	}
}

func isPattern(text string) bool { return strings.ContainsAny(text, "*?") }
