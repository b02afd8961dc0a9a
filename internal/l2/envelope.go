package l2

import (
	"encoding/binary"
	"errors"
	"hash/crc32"
	"math"
	"strings"
	"time"
	"unsafe"

	"github.com/gorgecache/gorge/internal/format"
	"github.com/gorgecache/gorge/internal/random"
	"github.com/gorgecache/gorge/internal/wire"
)

// An entry is a header, which the scripts maintain, and a body, which they
// never look into. scripts/header.lua and docs/architecture.md give the same layout.
const (
	version = 1

	tokenSize = 8
	// The key's token is its lineage and the ticket of its last write.
	keyTokenEnd = 1 + tokenSize + 6
	// The revision is the start of the header, up to the checksum. Every store changes it.
	revisionSize = format.RevisionSize // the token, the expiry and the checksum
	holderStart  = revisionSize + 6
	headerSize   = holderStart + tokenSize + 6 + 1

	flagAbsent     = 1 << 0
	flagCompressed = 1 << 1
)

// Forever is the TTL of something that does not expire.
const Forever = time.Duration(math.MaxInt64)

// ErrDamaged is the error for an entry that is damaged, or of an unknown version.
var ErrDamaged = errors.New("the entry is damaged or of an unknown version")

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// A Value is what an entry's body holds.
type Value struct {
	Schema     uint64
	Absent     bool
	Compressed bool
	// TTL is the life that the value was stored with, or Forever.
	TTL  time.Duration
	Tags Tags
	// Payload must not be changed: it may share memory with a string.
	Payload []byte
}

// Tags are tag names, each with the token that was read for it.
type Tags struct{ Names, Tokens []string }

// A header is the fixed start of an entry.
type header string

func (h header) revision() string { return string(h[:min(len(h), revisionSize)]) }
func (h header) holder() Holder   { return Holder(h[holderStart : holderStart+tokenSize]) }

// A Holder identifies one holder of leases or of a lock.
type Holder string

const nobody Holder = "\x00\x00\x00\x00\x00\x00\x00\x00"

// NewHolder returns a Holder that is like no other.
func NewHolder() Holder { return Holder(newToken()) }

// newToken is never used twice: a token that came back would revive what it had guarded.
func newToken() string {
	var token [tokenSize]byte
	binary.BigEndian.PutUint64(token[:], random.ID()|1)
	return string(token[:])
}

// newPlaceholder returns an entry with a new token and no body, leased to holder for as long as it lives.
func newPlaceholder(holder Holder) header {
	var h [headerSize]byte
	h[0] = version
	copy(h[1:], newToken())
	copy(h[holderStart:], holder)
	return header(h[:])
}

// bodySize is enough room for the body, unless a tag is very long.
func (v *Value) bodySize() int {
	const numbers = 1 + 8 + 6 + 2 + 4
	size := numbers + len(v.Payload)
	for _, name := range v.Tags.Names {
		size += 2 + len(name) + tokenSize
	}
	return size
}

func (v *Value) appendBody(body []byte) []byte {
	var flags byte
	if v.Absent {
		flags |= flagAbsent
	}
	if v.Compressed {
		flags |= flagCompressed
	}
	body = append(body, flags)
	body = binary.BigEndian.AppendUint64(body, v.Schema)
	body = binary.AppendUvarint(body, uint64(millis(v.TTL)))
	body = binary.AppendUvarint(body, uint64(len(v.Tags.Names)))
	for i, name := range v.Tags.Names {
		body = append(wire.AppendText(body, name), v.Tags.Tokens[i]...)
	}
	return wire.AppendText(body, v.Payload)
}

// encode returns the body and its checksum, for a script that writes the header.
func (v *Value) encode() (body, checksum []byte) {
	body = v.appendBody(make([]byte, 0, v.bodySize()+crc32.Size))
	return body, appendChecksum(body[len(body):], body)
}

func appendChecksum(to, body []byte) []byte {
	return binary.BigEndian.AppendUint32(to, crc32.Checksum(body, castagnoli))
}

// entryAfter returns a whole entry that has the token of claimed, and no lease. Its TTL counts from now, on the server's clock.
func (v *Value) entryAfter(claimed header, now time.Time) []byte {
	entry := v.appendBody(make([]byte, headerSize, headerSize+v.bodySize()))
	var expires [8]byte
	if v.TTL != Forever {
		binary.BigEndian.PutUint64(expires[:], uint64(now.UnixMilli()+millis(v.TTL)))
	}
	h := entry[:0] // the header is written in place
	h = append(h, claimed[:keyTokenEnd]...)
	h = append(h, expires[2:]...)
	h = appendChecksum(h, entry[headerSize:])
	copy(entry[len(h):], claimed[1+tokenSize:keyTokenEnd]) // the last ticket given out, unless the script finds a later one
	return entry
}

// parse reads an entry, and how long its value has left when the server's clock says now.
// The Value is nil for a placeholder.
func parse(raw string, now time.Time) (h header, v *Value, remaining time.Duration, err error) {
	if len(raw) < headerSize || raw[0] != version {
		return "", nil, 0, ErrDamaged
	}
	h, body := header(raw[:headerSize]), raw[headerSize:]
	r := wire.NewReader(raw[keyTokenEnd:revisionSize])
	expires, checksum := int64(r.Uint(6)), uint32(r.Uint(4))
	if checksum != crc32.Checksum(bytesOf(body), castagnoli) {
		return "", nil, 0, ErrDamaged
	}
	if body == "" {
		return h, nil, 0, nil
	}

	r = wire.NewReader(body)
	flags := r.Uint(1)
	v = &Value{Absent: flags&flagAbsent != 0, Compressed: flags&flagCompressed != 0, Schema: r.Uint(8)}
	ttl := r.Uvarint()
	if n := r.Count(); n > 0 && n <= len(body)/tokenSize {
		fields := make([]string, 2*n)
		v.Tags = Tags{Names: fields[:n:n], Tokens: fields[n:]}
		for i := range n {
			v.Tags.Names[i], v.Tags.Tokens[i] = r.Text(), r.Fixed(tokenSize)
		}
	} else if n > 0 {
		return "", nil, 0, ErrDamaged
	}
	v.Payload = bytesOf(r.Text())
	if !r.Done() || flags > flagAbsent|flagCompressed || ttl > uint64(Forever/time.Millisecond) {
		return "", nil, 0, ErrDamaged
	}
	if ttl == 0 {
		v.TTL = Forever
		return h, v, Forever, nil
	}
	v.TTL = time.Duration(ttl) * time.Millisecond
	// The cap holds against a clock that was set back, and against damage to the deadline, which the checksum cannot cover.
	return h, v, min(time.UnixMilli(expires).Sub(now), v.TTL), nil
}

// bytesOf spares large values a copy. Nothing may write to the result.
func bytesOf(s string) []byte { return unsafe.Slice(unsafe.StringData(s), len(s)) }

// millis rounds d up to whole milliseconds. Forever is 0, as it is in the scripts.
func millis(d time.Duration) int64 {
	if d == Forever {
		return 0
	}
	return max(int64((d-1)/time.Millisecond)+1, 1)
}

// CloneNames returns the names in memory of their own, so that keeping them does not keep the entry.
func (t Tags) CloneNames() []string {
	if len(t.Names) == 0 {
		return nil
	}
	names := make([]string, len(t.Names))
	for i, name := range t.Names {
		names[i] = strings.Clone(name)
	}
	return names
}
