package script

import (
	"fmt"
	"testing"
)

// A Write is a kind of write that covers the key "k", if its entry has the tag "t".
type Write struct {
	Name string
	// Leaves is what the key holds afterwards.
	Leaves string
	begin  func(*Node) *Call
}

// The kinds of write.
var (
	Delete         = Write{"Delete", Nothing, func(n *Node) *Call { return n.Delete("k") }}
	Set            = Write{"Set", "new", func(n *Node) *Call { return n.Set("k", "new") }}
	InvalidateTags = Write{"InvalidateTags", Nothing, func(n *Node) *Call { return n.InvalidateTags("t") }}
	DeletePrefix   = Write{"DeletePrefix", Nothing, func(n *Node) *Call { return n.DeletePrefix("k") }}
	Clear          = Write{"Clear", Nothing, (*Node).Clear}
)

// Writes are all the kinds, and Removals those that leave nothing.
var (
	Writes   = []Write{Delete, Set, InvalidateTags, DeletePrefix, Clear}
	Removals = []Write{Delete, InvalidateTags, DeletePrefix, Clear}
)

// Write begins a write of that kind.
func (n *Node) Write(w Write) *Call { return w.begin(n) }

// RunEach runs the script once for each of the writes, as a subtest with the write's name.
func RunEach(t *testing.T, writes []Write, steps func(*Script, Write)) {
	t.Helper()
	for _, w := range writes {
		RunAs(t, w.Name, func(s *Script) { steps(s, w) })
	}
}

// Numbered returns so many names: prefix0, prefix1, and so on.
func Numbered(prefix string, count int) []string {
	names := make([]string, count)
	for i := range names {
		names[i] = fmt.Sprint(prefix, i)
	}
	return names
}

// AllSetTo returns a batch in which each key has the same value.
func AllSetTo(keys []string, value string) map[string]string {
	values := make(map[string]string, len(keys))
	for _, key := range keys {
		values[key] = value
	}
	return values
}
