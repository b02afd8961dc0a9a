// Package prefixes warns of a node's views whose key prefixes let them serve each other's values.
package prefixes

import (
	"log/slog"
	"reflect"
	"slices"
	"strings"
	"sync"
	"unicode"
	"unicode/utf8"

	"github.com/gorgecache/gorge/internal/logging"
)

// maxViews bounds the prefixes that a List remembers. Later ones are still compared with those.
const maxViews = 10_000

// A List holds the prefixes of a node's views. Its zero value is empty.
type List struct {
	sharedWarning, overlapWarning logging.Once

	mu    sync.Mutex
	views []view // sorted by prefix
}

type view struct {
	prefix string
	typ    reflect.Type
}

// Add notes a new view. One without a prefix is left out: its program keeps the keys apart itself.
func (l *List) Add(prefix string, typ reflect.Type, logger *slog.Logger) {
	if prefix == "" {
		return
	}
	if typ.Kind() == reflect.Pointer {
		typ = typ.Elem()
	}
	other := l.add(view{prefix, typ})
	switch {
	case other.prefix == "":
	case other.prefix != prefix:
		l.overlapWarning.Warn(logger, "gorge: one view's key prefix is the start of another's, as with tenant1 and tenant12, so they can serve and clear each other's values; "+
			"end each WithKeyPrefix with a separator, such as a colon", "type", typ.String(), "other", other.typ.String())
	case other.typ != typ:
		l.sharedWarning.Warn(logger, "gorge: views of two types have the same key prefix, so they can overwrite or serve each other's values; "+
			"give each its own WithKeyPrefix", "type", typ.String(), "other", other.typ.String())
	}
}

// add returns a view whose prefix is the same as v's or overlaps it, or else the zero view.
func (l *List) add(v view) view {
	l.mu.Lock()
	defer l.mu.Unlock()
	at, isKnown := l.search(v.prefix)
	if isKnown {
		return l.views[at]
	}
	other := l.overlapping(v.prefix, at)
	if len(l.views) < maxViews {
		l.views = slices.Insert(l.views, at, v)
	}
	return other
}

// overlapping takes a new prefix and its place in the list. A prefix that ends with a separator may begin others: that is nesting on purpose.
func (l *List) overlapping(prefix string, at int) view {
	if at < len(l.views) && strings.HasPrefix(l.views[at].prefix, prefix) && endsInWord(prefix) {
		return l.views[at]
	}
	for end := range len(prefix) {
		if shorter, isKnown := l.search(prefix[:end]); isKnown && endsInWord(prefix[:end]) {
			return l.views[shorter]
		}
	}
	return view{}
}

func (l *List) search(prefix string) (at int, isKnown bool) {
	return slices.BinarySearchFunc(l.views, prefix, func(v view, prefix string) int { return strings.Compare(v.prefix, prefix) })
}

func endsInWord(prefix string) bool {
	last, _ := utf8.DecodeLastRuneInString(prefix)
	return unicode.IsLetter(last) || unicode.IsDigit(last)
}
