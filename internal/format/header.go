package format

import (
	"encoding/binary"
	"hash/crc32"

	"github.com/gorgecache/gorge/internal/format/wire"
)

// An entry is a header, which the scripts maintain, and a body, which they never look into.
// These are the offsets of the header's fields. internal/l2/scripts/lib_header.lua has the same list, with their meanings.
const (
	lineageAt    = 1
	ticketAt     = lineageAt + IDSize
	expiryAt     = ticketAt + numberSize
	checksumAt   = expiryAt + numberSize
	lastTicketAt = checksumAt + crc32.Size
	holderAt     = lastTicketAt + numberSize
	leaseEndAt   = holderAt + IDSize
	waiterAt     = leaseEndAt + numberSize
)

// Sizes, in bytes.
const (
	// HeaderSize is also the size of an entry that has no value.
	HeaderSize = waiterAt + 1
	// RevisionSize is that of the start of the header, which changes whenever a value is stored.
	RevisionSize = lastTicketAt
	// IDSize is that of a random ID: a tag's token, a key's lineage or a Holder.
	IDSize     = 8
	numberSize = 6
	tokenSize  = expiryAt
)

const entryVersion = 1

// A Header is the fixed start of an entry.
type Header string

// Revision tells one stored value from another. It takes a damaged header too.
func (h Header) Revision() string { return string(h[:min(len(h), RevisionSize)]) }

// Token is what every write of the key changes or removes, and no load does.
func (h Header) Token() string { return string(h[:tokenSize]) }

// Checksum is that of the body.
func (h Header) Checksum() string { return string(h[checksumAt:lastTicketAt]) }

// HasSetUnderWay reports whether a Set has drawn a ticket since the last write. It may have been given up.
func (h Header) HasSetUnderWay() bool { return h[lastTicketAt:holderAt] > h[ticketAt:expiryAt] }

// Holder has the key's lease, or had it last.
func (h Header) Holder() Holder { return Holder(h[holderAt:leaseEndAt]) }

// MayBeSet reports whether the value may have come from Set or Add. If not, it came from a loader, which can make it again.
func (h Header) MayBeSet() bool { return h.number(ticketAt) != 0 }

// touchedAt returns the time of the last Touch, or 0. It is kept in place of a lease's end while nobody holds one.
func (h Header) touchedAt() int64 {
	const nobody = "\x00\x00\x00\x00\x00\x00\x00\x00"
	if h.Holder() != nobody {
		return 0
	}
	return h.number(leaseEndAt)
}

func (h Header) number(at int) int64 {
	field := wire.NewReader(string(h[at:]))
	return int64(field.Uint(numberSize))
}

// A Holder identifies one holder of leases or of a lock.
type Holder string

// Placeholder returns an entry with no value, leased to holder for as long as it lives. The holder may be "".
func Placeholder(lineage string, holder Holder) string {
	var h [HeaderSize]byte
	h[0] = entryVersion
	copy(h[lineageAt:], lineage)
	copy(h[holderAt:], holder)
	return string(h[:])
}

// putNumber writes one of the header's six-byte numbers.
func putNumber(field []byte, n int64) {
	var bytes [8]byte
	binary.BigEndian.PutUint64(bytes[:], uint64(n))
	copy(field, bytes[8-numberSize:])
}
