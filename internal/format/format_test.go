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
	const text = "1700000000000005 2 30 1700000000000009 1700000000000005 1700000000000001 7 20/" +
		"0123456789abcdef/1700000000000009/1700000000000002 1700000000000005 /1700000000000005 1700000000000001 "
	const base = 1700000000000000
	want := Reading{
		Marker{Position{base + 5, 2}, 30, base + 9, base + 5, Position{base + 1, 7}, 20},
		Clock{"0123456789abcdef", base + 9, []RedisTime{base + 2, base + 5}, []RedisTime{base + 5, base + 1}},
	}
	if got, ok := ParseReading(text); !ok || !reflect.DeepEqual(got, want) {
		t.Errorf("it reads as %+v", got)
	}
}

func TestOtherTextIsNoReading(t *testing.T) {
	const marker, markerV1 = "1 2 3 4 5 6 7 8", "1 0 0"
	for _, text := range []string{"", "junk", markerV1, marker + " 9", marker + "/", marker + "/id/x//", marker + "/id/1/x/"} {
		if _, ok := ParseReading(text); ok {
			t.Errorf("%q was accepted", text)
		}
	}
}
