package format

import (
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/gorgecache/gorge/invalidation"
)

func TestPackedNamesComeBackWhole(t *testing.T) {
	names := []Name{{invalidation.KindKeys, "k\x00\xff"}, Everything, {invalidation.KindTags, strings.Repeat("t", 300)}}
	packed := Pack(names)
	if !slices.Equal(packed.Names(), names) || packed.Len() != len(names) {
		t.Errorf("%d names come back: %q", packed.Len(), packed.Names())
	}
}

// Nodes of every release must agree on these.
func TestGoldenOrigins(t *testing.T) {
	const node = NodeID(0xabcdef012345)
	for role, origin := range map[Role]uint64{
		Notice: 0x0000abcdef012345, WholeWrite: 0x6701abcdef012345, PartOfWrite: 0x6702abcdef012345,
		Repair: 0x6703abcdef012345, Farewell: 0x6704abcdef012345,
	} {
		sender, parsed := ParseOrigin(origin)
		if Origin(node, role) != origin || sender != node || parsed != role {
			t.Errorf("the role %x gives %x, and reads as %x from %x", role, Origin(node, role), parsed, sender)
		}
	}
	const older = 0x1234abcdef012345
	if sender, role := ParseOrigin(older); sender != older || role != Notice {
		t.Errorf("an older release's origin reads as %x from %x", role, sender)
	}
}

func TestGoldenReading(t *testing.T) {
	const text = "1700000000000005 0000000000000002 30 1000 1700000000000005 1700000000000001 0000000000000007 20/" +
		"0123456789abcdef/1700000000000009/1700000000000002 1700000000000005 /1700000000000005 1700000000000001 "
	const base = 1700000000000000
	want := MarkReply{
		Marker{Position{base + 5, 2}, 30, 1000, base + 5, Position{base + 1, 7}, 20},
		Clock{"0123456789abcdef", base + 9, []RedisTime{base + 2, base + 5}, []RedisTime{base + 5, base + 1}},
	}
	if got, ok := ParseMarkReply(text); !ok || !reflect.DeepEqual(got, want) {
		t.Errorf("it reads as %+v", got)
	}
	position := string(want.Text())
	if got, ok := ParseMarkReply(position); !ok || got.Position != want.Position || !strings.HasPrefix(text, position) {
		t.Errorf("its position is %q, and reads as %+v", position, got)
	}
}

func TestGoldenReceipts(t *testing.T) {
	const list = "\x00\x00\x00\x00\x00\x00\x00\x07\x00\x06\x0a\x24\x18\x1e\x40\x00"
	const at = 1700000000000000
	if got := AppendReceipts(nil, at, 7); string(got) != list {
		t.Errorf("the list is %q", got)
	}
	if got := ParseReceipts(list + string(AppendReceipts(nil, 1, 7)) + "torn"); len(got) != 1 || got[7] != at {
		t.Errorf("it reads as %v", got)
	}
	if got := DigestOf(Origin(0xabcdef012345, WholeWrite), Pack(Names(invalidation.Keys("a", "b")))); got != 0x7d399527f0da47d6 {
		t.Errorf("the digest is %#x", got)
	}
}

func TestOtherTextIsNoReading(t *testing.T) {
	const marker, markerV1 = "1 2 3 4 5 6 7 8", "1 0 0"
	for _, text := range []string{"", "junk", markerV1, marker + " 9/id/1//", marker + "/", marker + "/id/x//", marker + "/id/1/x/"} {
		if _, ok := ParseMarkReply(text); ok {
			t.Errorf("%q was accepted", text)
		}
	}
}
