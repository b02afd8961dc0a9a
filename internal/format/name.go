// Package format defines the names of Redis keys and the bytes that are stored under them. It does no I/O.
//
// All of it is released, so every later release must read it. docs/formats.md describes it.
package format

import (
	"encoding/binary"
	"iter"
	"slices"
	"strings"

	"github.com/gorgecache/gorge/internal/format/wire"
	"github.com/gorgecache/gorge/invalidation"
)

const (
	// namesPerMessage bounds a message, and the keys that one script deletes.
	namesPerMessage = 500
	// bytesPerMessage keeps long names from making a message for which Redis would drop its listeners.
	bytesPerMessage = 256 << 10
)

// A Name is one key, tag or prefix that a write removes, or one that a message is about.
type Name struct {
	Kind invalidation.Kind
	Text string
}

// Everything is the one Name of a Clear.
var Everything = Name{Kind: invalidation.KindAll}

// UndecidedAdd is the Kind of an Add that may have run, or may run still. Its Text is the revision that the Add
// found, and then the key. To remove it makes sure that the Add no longer can run, and deletes no value.
const UndecidedAdd invalidation.Kind = 0

// UndecidedChange is the Kind of such a Take or Update. Its Text is the token that it found, and then
// the key. To remove it deletes the value that has that token, and none that was written since.
const UndecidedChange invalidation.Kind = 255

// Messages of these kinds invalidate nothing. They wake waiters.
const (
	// LeaseEnded names keys whose lease has ended.
	LeaseEnded invalidation.Kind = 5
	// LockFreed names locks that have been freed.
	LockFreed invalidation.Kind = 6
)

// ForMessage returns the name as messages give it.
func (n Name) ForMessage() Name {
	if n.IsUndecided() {
		_, key := n.SplitUndecided()
		return Name{invalidation.KindKeys, key}
	}
	return n
}

// IsUndecided reports whether n is an UndecidedAdd or an UndecidedChange.
func (n Name) IsUndecided() bool { return n.Kind == UndecidedAdd || n.Kind == UndecidedChange }

// SplitUndecided returns the two parts of such a name's Text.
func (n Name) SplitUndecided() (found, key string) {
	size := tokenSize
	if n.Kind == UndecidedAdd {
		size = RevisionSize
	}
	return n.Text[:size], n.Text[size:]
}

// NeedsScan reports whether removing n takes a scan of every master.
func (n Name) NeedsScan() bool {
	return n.Kind == invalidation.KindPrefixes || n.Kind == invalidation.KindAll
}

// Names lists the names of changes, in their order.
func Names(changes ...invalidation.Change) []Name {
	var names []Name
	for _, change := range changes {
		if change.Kind == invalidation.KindAll {
			names = append(names, Everything)
			continue
		}
		names = slices.Grow(names, len(change.Names))
		for _, text := range change.Names {
			names = append(names, Name{change.Kind, text})
		}
	}
	return names
}

// Changes gathers names into one Change for each kind.
func Changes(names []Name) []invalidation.Change {
	var changes []invalidation.Change
	for _, name := range names {
		name = name.ForMessage()
		i := slices.IndexFunc(changes, func(c invalidation.Change) bool { return c.Kind == name.Kind })
		if i < 0 {
			i = len(changes)
			changes = append(changes, invalidation.Change{Kind: name.Kind})
		}
		changes[i].Names = append(changes[i].Names, name.Text)
	}
	return changes
}

// Pieces yields runs of names that each fit one script, and one message for each kind.
func Pieces(names []Name) iter.Seq[[]Name] {
	return func(yield func([]Name) bool) {
		for len(names) > 0 {
			length := pieceLength(names)
			if !yield(names[:length]) {
				return
			}
			names = names[length:]
		}
	}
}

// IsOnePiece reports whether Pieces would leave names whole.
func IsOnePiece(names []Name) bool { return pieceLength(names) == len(names) }

// IsOneMessage reports whether names are one piece, and all of one kind.
func IsOneMessage(names []Name) bool {
	return IsOnePiece(names) && !slices.ContainsFunc(names, func(n Name) bool { return n.Kind != names[0].Kind })
}

func pieceLength(names []Name) int {
	bytes := 0
	for i, name := range names {
		if i == namesPerMessage || bytes > bytesPerMessage {
			return i
		}
		bytes += len(name.Text)
	}
	return len(names)
}

// Packed is a list of names in one string: for each, its kind in one byte and its text.
type Packed string

// Pack copies names. Every node does so for every write, so it allocates once.
func Pack(names []Name) Packed {
	size := 0
	for _, name := range names {
		size += 2 + len(name.Text)
	}
	var packed strings.Builder
	packed.Grow(size)
	var head [1 + binary.MaxVarintLen64]byte
	for _, name := range names {
		head[0] = byte(name.Kind)
		packed.Write(binary.AppendUvarint(head[:1], uint64(len(name.Text))))
		packed.WriteString(name.Text)
	}
	return Packed(packed.String())
}

// Names undoes Pack.
func (p Packed) Names() (names []Name) {
	for r := wire.NewReader(string(p)); !r.Done(); {
		kind := invalidation.Kind(r.Uint(1))
		names = append(names, Name{kind, r.Text()})
	}
	return names
}

// Len counts the names.
func (p Packed) Len() (count int) {
	for r := wire.NewReader(string(p)); !r.Done(); count++ {
		r.Uint(1)
		r.Text()
	}
	return count
}
