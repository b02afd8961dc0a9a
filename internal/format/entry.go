package format

import (
	"encoding/binary"
	"errors"
	"hash/crc32"
	"time"
	"unsafe"

	"github.com/gorgecache/gorge/internal/format/wire"
	"github.com/gorgecache/gorge/internal/ttl"
)

const (
	flagAbsent     = 1 << 0
	flagCompressed = 1 << 1
)

// ErrDamaged is the error for an entry that is damaged, or of an unknown version.
var ErrDamaged = errors.New("the entry is damaged or of an unknown version")

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// An Entry is what Redis holds for one key.
type Entry struct {
	Header Header
	// Value is nil if the entry holds only a token and a lease. It may have expired.
	Value *Value
	// Remaining is the time until Value expires, which may be negative, or ttl.Forever.
	Remaining time.Duration
	// Age is the time since Value was stored or last touched. It is NoAge for one that was stored without a TTL.
	Age time.Duration
}

// NoAge is the Age of an entry that does not tell.
const NoAge time.Duration = -1

// HasLiveValue is false for a value that has expired, and for a key that is cached as absent.
func (e *Entry) HasLiveValue() bool { return e.Value != nil && !e.Value.Absent && e.Remaining > 0 }

// A Value is what an entry's body holds.
type Value struct {
	Schema     uint64
	Absent     bool
	Compressed bool
	// TTL is the one that the value was stored with, or ttl.Forever.
	TTL  time.Duration
	Tags Tags
	// Payload must not be changed: it may share memory with a string.
	Payload []byte
}

// Tags are tag names, each with the token that was read for it.
type Tags struct{ Names, Tokens []string }

// Encode returns the body and its checksum, for a script that writes the header.
func (v *Value) Encode() (body, checksum []byte) {
	entry := v.encodeBehindHeader()
	return entry[HeaderSize:], entry[checksumAt:lastTicketAt]
}

// EncodeEntry returns a whole entry that has the token of claimed, and no lease. Its TTL counts from start.
func (v *Value) EncodeEntry(claimed Header, start time.Time) []byte {
	entry := v.encodeBehindHeader()
	copy(entry, claimed[:expiryAt])
	if v.TTL != ttl.Forever {
		putNumber(entry[expiryAt:], start.UnixMilli()+ttl.Millis(v.TTL))
	}
	copy(entry[lastTicketAt:], claimed[ticketAt:expiryAt])
	return entry
}

// encodeBehindHeader returns the body behind a header that has only the checksum.
func (v *Value) encodeBehindHeader() []byte {
	var flags byte
	if v.Absent {
		flags |= flagAbsent
	}
	if v.Compressed {
		flags |= flagCompressed
	}
	entry := make([]byte, HeaderSize, HeaderSize+v.likelySize())
	entry = append(entry, flags)
	entry = binary.BigEndian.AppendUint64(entry, v.Schema)
	entry = binary.AppendUvarint(entry, uint64(ttl.Millis(v.TTL)))
	entry = binary.AppendUvarint(entry, uint64(len(v.Tags.Names)))
	for i, name := range v.Tags.Names {
		entry = wire.AppendText(entry, name)
		entry = append(entry, v.Tags.Tokens[i]...)
	}
	entry = wire.AppendText(entry, v.Payload)
	binary.BigEndian.PutUint32(entry[checksumAt:], crc32.Checksum(entry[HeaderSize:], castagnoli))
	return entry
}

// likelySize is enough room for the body, unless a tag is very long.
func (v *Value) likelySize() int {
	const numbers = 1 + 8 + 6 + 2 + 4
	size := numbers + len(v.Payload)
	for _, name := range v.Tags.Names {
		size += 2 + len(name) + IDSize
	}
	return size
}

// ParseEntry reads an entry, at a time on the server's clock. The result shares raw's memory.
func ParseEntry(raw string, now time.Time) (Entry, error) {
	if len(raw) < HeaderSize || raw[0] != entryVersion {
		return Entry{}, ErrDamaged
	}
	body := raw[HeaderSize:]
	checksum := wire.NewReader(raw[checksumAt:])
	if uint32(checksum.Uint(crc32.Size)) != crc32.Checksum(bytesOf(body), castagnoli) {
		return Entry{}, ErrDamaged
	}
	if body == "" {
		return Entry{Header: Header(raw)}, nil
	}
	entry, rest, ok := parseUpToPayload(raw, now)
	payload := rest.Text()
	if !ok || !rest.Done() {
		return Entry{}, ErrDamaged
	}
	entry.Value.Payload = bytesOf(payload)
	return entry, nil
}

// ParseEntryStart reads all of an entry but its payload, and so cannot verify the checksum.
// It reports false if start is damaged, or ends before the payload.
func ParseEntryStart(start string, now time.Time) (Entry, bool) {
	entry, _, ok := parseUpToPayload(start, now)
	return entry, ok && start[0] == entryVersion
}

func parseUpToPayload(raw string, now time.Time) (entry Entry, rest wire.Reader, ok bool) {
	r := wire.NewReader(raw)
	header := r.Fixed(HeaderSize)
	flags := r.Uint(1)
	v := &Value{Absent: flags&flagAbsent != 0, Compressed: flags&flagCompressed != 0, Schema: r.Uint(8)}
	millis := r.Uvarint()
	if count := r.Count(IDSize); count > 0 {
		fields := make([]string, 2*count)
		v.Tags = Tags{Names: fields[:count:count], Tokens: fields[count:]}
	}
	for i := range v.Tags.Names {
		v.Tags.Names[i] = r.Text()
		v.Tags.Tokens[i] = r.Fixed(IDSize)
	}
	if r.Failed() || flags > flagAbsent|flagCompressed || millis > uint64(ttl.Forever.Milliseconds()) {
		return Entry{}, r, false
	}
	if millis == 0 {
		v.TTL = ttl.Forever
		return Entry{Header: Header(header), Value: v, Remaining: ttl.Forever, Age: NoAge}, r, true
	}
	v.TTL = time.Duration(millis) * time.Millisecond
	entry = Entry{Header: Header(header), Value: v}
	entry.setTimes(now)
	return entry, r, true
}

// setTimes sets Remaining and Age for a value that has a TTL.
func (e *Entry) setTimes(now time.Time) {
	expiry := time.UnixMilli(e.Header.number(expiryAt))
	start := expiry.Add(-e.Value.TTL)
	if touchedAt := e.Header.touchedAt(); touchedAt != 0 {
		start = time.UnixMilli(touchedAt)
	}
	e.Age = max(now.Sub(start), 0)
	// The cap holds against a clock that was set back, and against damage to the expiry, which the checksum does not cover.
	e.Remaining = min(expiry.Sub(now), expiry.Sub(start))
}

// bytesOf spares large values a copy. Nothing may write to the result.
func bytesOf(s string) []byte { return unsafe.Slice(unsafe.StringData(s), len(s)) }
