package gorgesql

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/gorgecache/gorge/invalidation"
)

var kindNames = map[invalidation.Kind]string{
	invalidation.KindKeys:     kindKey,
	invalidation.KindTags:     kindTag,
	invalidation.KindPrefixes: kindPrefix,
}

// A targetSet drops duplicates, and keeps the order in which targets first came. Its zero value is empty.
type targetSet struct {
	list     []target
	seen     map[target]bool
	prefixes int
}

func (s *targetSet) add(targets ...target) {
	if s.seen == nil {
		s.seen = make(map[target]bool)
	}
	for _, t := range targets {
		if s.seen[t] {
			continue
		}
		s.seen[t] = true
		s.list = append(s.list, t)
		if t.kind == kindPrefix {
			s.prefixes++
		}
	}
}

// addChanges checks a caller's changes, and adds copies of their names.
func (s *targetSet) addChanges(changes []invalidation.Change) error {
	for _, change := range changes {
		if change.Kind == invalidation.KindAll {
			return errors.New("gorge: the outbox does not take KindAll; use a tag or a prefix, or call Clear")
		}
		kind, known := kindNames[change.Kind]
		if !known {
			return fmt.Errorf("gorge: a change has the unknown kind %d", change.Kind)
		}
		for _, name := range change.Names {
			t := target{kind: kind, name: strings.Clone(name)}
			if err := t.check(); err != nil {
				return err
			}
			s.add(t)
		}
	}
	return nil
}

// changes returns one Change for each kind that the set has.
func (s *targetSet) changes() []invalidation.Change {
	names := make(map[string][]string)
	for _, t := range s.list {
		names[t.kind] = append(names[t.kind], t.name)
	}
	changes := []invalidation.Change{
		invalidation.Keys(names[kindKey]...),
		invalidation.Tags(names[kindTag]...),
		invalidation.Prefixes(names[kindPrefix]...),
	}
	return slices.DeleteFunc(changes, func(c invalidation.Change) bool { return len(c.Names) == 0 })
}
