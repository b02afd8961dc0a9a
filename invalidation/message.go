package invalidation

import (
	"encoding/binary"
	"errors"

	"github.com/gorgecache/gorge/internal/format/wire"
)

const (
	version  = 1
	lastKind = 6
)

// A Message is what a node publishes on its namespace's channel. Every later release reads this format.
//
// A Kind above [KindAll] invalidates nothing: such a message wakes those who wait for a load or a lock.
type Message struct {
	// Origin is a random number by which a node knows its own messages.
	Origin uint64
	Change
}

var errMalformed = errors.New("gorge: malformed or unknown message")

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

// Parse reads what [Message.Encode] wrote. It refuses a message that is damaged, or of an unknown version or kind.
func Parse(payload string) (Message, error) {
	r := wire.NewReader(payload)
	if r.Uint(1) != version {
		return Message{}, errMalformed
	}
	var m Message
	m.Kind, m.Origin = Kind(r.Uint(1)), r.Uint(8)
	m.Names = make([]string, r.Count(1))
	for i := range m.Names {
		m.Names[i] = r.Text()
	}
	if !r.Done() || m.Kind < KindKeys || m.Kind > lastKind {
		return Message{}, errMalformed
	}
	return m, nil
}
