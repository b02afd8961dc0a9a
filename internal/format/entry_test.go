package format

import (
	"bytes"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/gorgecache/gorge/internal/ttl"
)

const (
	goldenSchema = 0x534348454d413132 // "SCHEMA12"
	zero         = "\x00\x00\x00\x00\x00\x00"
	goldenToken  = "\x01LINEAGE1" + "\x00\x00\x00\x00\x00\x02"
	goldenTail   = "\x00\x00\x00\x00\x00\x03" + "HOLDER12" + zero + "\x00"
)

var goldenNow = time.UnixMilli(1_800_000_015_000)

// What a released version has stored must open in every later one. These bytes must never change.
var goldenV1 = []struct {
	name, raw string
	value     *Value
	remaining time.Duration
	encoded   string
}{
	{name: "placeholder", raw: goldenToken + zero + "\x00\x00\x00\x00" + goldenTail},
	{
		name: "tagged value",
		raw: goldenToken + "\x01\xa3\x18\x5d\x3a\x60" + "\xde\x1c\xd0\x0d" + goldenTail +
			"\x00SCHEMA12\xe0\xd4\x03\x01\x04teamTAGTOKEN\x07\"hello\"",
		value:     &Value{Schema: goldenSchema, TTL: time.Minute, Tags: Tags{[]string{"team"}, []string{"TAGTOKEN"}}, Payload: []byte(`"hello"`)},
		remaining: 45 * time.Second,
		encoded:   `"hello"`,
	},
	{
		name:      "absent, with no expiry",
		raw:       goldenToken + zero + "\xc3\x28\x9f\xd0" + goldenTail + "\x01SCHEMA12\x00\x00\x00",
		value:     &Value{Schema: goldenSchema, Absent: true, TTL: ttl.Forever},
		remaining: ttl.Forever,
	},
	{
		name:      "compressed",
		raw:       goldenToken + zero + "\x31\xc6\xda\x5b" + goldenTail + "\x02SCHEMA12\x00\x00\x06\x28\x00a\x9a\x01\x00",
		value:     &Value{Schema: goldenSchema, Compressed: true, TTL: ttl.Forever, Payload: []byte("\x28\x00a\x9a\x01\x00")},
		remaining: ttl.Forever,
		encoded:   strings.Repeat("a", 40),
	},
}

func sameValue(a, b *Value) bool {
	if a == nil || b == nil {
		return a == b
	}
	x, y := *a, *b
	x.Payload, y.Payload = nil, nil
	return reflect.DeepEqual(x, y) && bytes.Equal(a.Payload, b.Payload)
}

func parse(raw string, now time.Time) (Header, *Value, time.Duration, error) {
	entry, err := ParseEntry(raw, now)
	return entry.Header, entry.Value, entry.Remaining, err
}

func TestTheStartOfAnEntryIsEnoughForAllButItsPayload(t *testing.T) {
	g := goldenV1[1]
	payloadAt := len(g.raw) - len(g.encoded) - 1
	for n := range len(g.raw) {
		entry, ok := ParseEntryStart(g.raw[:n], goldenNow)
		if ok != (n >= payloadAt) {
			t.Fatalf("the first %d bytes parse: %v", n, ok)
		}
		if ok && (entry.Remaining != g.remaining || entry.Value.Schema != goldenSchema || !reflect.DeepEqual(entry.Value.Tags, g.value.Tags)) {
			t.Errorf("the first %d bytes read as %+v", n, entry.Value)
		}
	}
}

func TestGoldenEntries(t *testing.T) {
	for _, g := range goldenV1 {
		t.Run(g.name, func(t *testing.T) {
			h, v, remaining, err := parse(g.raw, goldenNow)
			if err != nil || !sameValue(v, g.value) || remaining != g.remaining {
				t.Fatalf("parsed as %+v with %v left, %v", v, remaining, err)
			}
			if h[:expiryAt] != goldenToken || h.Holder() != "HOLDER12" {
				t.Errorf("token %q, Holder %q", h[:expiryAt], h.Holder())
			}
			if v == nil {
				return
			}
			if encoded, err := v.Encoded(40); err != nil || string(encoded) != g.encoded {
				t.Errorf("the payload is %q, %v", encoded, err)
			}
			body, checksum := g.value.Encode()
			if string(body) != g.raw[HeaderSize:] || string(checksum) != g.raw[RevisionSize-4:RevisionSize] {
				t.Errorf("encodes as %q with checksum %x", body, checksum)
			}
			stored := goldenNow.Add(g.remaining - g.value.TTL)
			withoutLease := g.raw[:RevisionSize] + goldenToken[1+IDSize:] + zero + "\x00\x00" + zero + "\x00" + g.raw[HeaderSize:]
			if entry := g.value.EncodeEntry(h, stored); string(entry) != withoutLease {
				t.Errorf("is filled as %q", entry)
			}
		})
	}
}

func TestDamageIsNoticedOrHarmless(t *testing.T) {
	g := goldenV1[1]
	for n := range len(g.raw) {
		if _, _, _, err := parse(g.raw[:n], goldenNow); !errors.Is(err, ErrDamaged) {
			t.Errorf("cut to %d bytes: %v", n, err)
		}
		flipped := []byte(g.raw)
		flipped[n] ^= 0x40
		_, v, remaining, err := parse(string(flipped), goldenNow)
		if err == nil && (n == 0 || n >= HeaderSize || !sameValue(v, g.value) || remaining > g.value.TTL) {
			t.Errorf("byte %d flipped: %+v with %v left", n, v, remaining)
		}
	}
}

func TestDecompressionIsBounded(t *testing.T) {
	v := Value{Payload: make([]byte, 1<<20)}
	if v.Compress(); !v.Compressed || len(v.Payload) > 1_000 {
		t.Fatalf("compressed to %d bytes", len(v.Payload))
	}
	if _, err := v.Encoded(1<<20 - 1); err == nil {
		t.Error("a value over the limit was decompressed")
	}
	if encoded, err := v.Encoded(1 << 20); err != nil || len(encoded) != 1<<20 {
		t.Errorf("at the limit: %d bytes, %v", len(encoded), err)
	}
}

func FuzzParse(f *testing.F) {
	for _, g := range goldenV1 {
		f.Add([]byte(g.raw))
	}
	f.Fuzz(func(t *testing.T, raw []byte) {
		_, _, _, _ = parse(string(raw), goldenNow)
		_, _ = ParseEntryStart(string(raw), goldenNow)
		if len(raw) < HeaderSize {
			return
		}
		// With a right checksum the fuzzer reaches the body's parser.
		raw = bytes.Clone(raw)
		binary.BigEndian.PutUint32(raw[RevisionSize-4:], crc32.Checksum(raw[HeaderSize:], castagnoli))
		_, v, remaining, err := parse(string(raw), goldenNow)
		if err != nil || v == nil {
			return
		}
		if encoded, err := v.Encoded(1 << 16); remaining > v.TTL || err == nil && len(encoded) > 1<<16 {
			t.Fatalf("%+v has %v left and %d bytes", v, remaining, len(encoded))
		}
		body, checksum := v.Encode()
		copy(raw[RevisionSize-4:], checksum)
		if _, again, _, err := parse(string(raw[:HeaderSize])+string(body), goldenNow); err != nil || !sameValue(v, again) {
			t.Errorf("%+v comes back as %+v, %v", v, again, err)
		}
	})
}
