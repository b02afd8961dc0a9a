// Package invalidation carries news of writes between nodes: the messages, the
// subscription with its beats, and the queue of writes that Redis has yet to confirm.
package invalidation

import (
	"encoding/binary"
	"errors"

	"github.com/gorgecache/gorge/internal/wire"
)

const version = 1

// A Kind says what a message's names are.
type Kind byte

// The values are part of the message format.
const (
	Keys     Kind = 1
	Tags     Kind = 2
	Prefixes Kind = 3
	All      Kind = 4
	// Released names keys whose lease has ended, and Unlocked names locks. They invalidate nothing.
	Released Kind = 5
	Unlocked Kind = 6
)

// Invalidates tells writes from wake-up calls.
func (k Kind) Invalidates() bool { return k <= All }

// A Change is what one write covers. One of kind All has the empty prefix as its only name.
type Change struct {
	Kind  Kind
	Names []string
}

// A Message is a Change, and the node that made it.
type Message struct {
	Origin uint64
	Change
}

// ErrMalformed is the error for a message that is damaged, or of an unknown version or kind.
var ErrMalformed = errors.New("malformed or unknown message")

// Encode returns the bytes to publish.
func (m Message) Encode() []byte {
	size := 2 + 8 + binary.MaxVarintLen16
	for _, name := range m.Names {
		size += 2 + len(name)
	}
	buf := append(make([]byte, 0, size), version, byte(m.Kind))
	buf = binary.BigEndian.AppendUint64(buf, m.Origin)
	buf = binary.AppendUvarint(buf, uint64(len(m.Names)))
	for _, name := range m.Names {
		buf = wire.AppendText(buf, name)
	}
	return buf
}

// Parse reads what Encode wrote.
func Parse(payload string) (Message, error) {
	r := wire.NewReader(payload)
	if r.Uint(1) != version {
		return Message{}, ErrMalformed
	}
	var m Message
	m.Kind, m.Origin = Kind(r.Uint(1)), r.Uint(8)
	m.Names = make([]string, r.Count())
	for i := range m.Names {
		m.Names[i] = r.Text()
	}
	if !r.Done() || m.Kind < Keys || m.Kind > Unlocked {
		return Message{}, ErrMalformed
	}
	return m, nil
}
