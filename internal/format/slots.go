package format

import (
	"strconv"
	"strings"
	"sync"
)

// Slots is the number of slots over which Redis Cluster spreads keys.
const Slots = 16_384

// Slot returns the Cluster slot of a key or of a sharded channel.
func Slot(key string) int {
	_, afterBrace, _ := strings.Cut(key, "{")
	tag, _, closed := strings.Cut(afterBrace, "}")
	if closed && tag != "" {
		key = tag
	}
	return int(crc16(key)) % Slots
}

// SlotTag returns text in braces that puts a key in slot, unless the key has a brace before it.
func SlotTag(slot int) string {
	return "{" + strconv.FormatUint(uint64(slotTags()[slot]), 36) + "}"
}

// slotTags holds, for each slot, the lowest positive number that hashes to it in base 36.
var slotTags = sync.OnceValue(func() *[Slots]uint32 {
	var tags [Slots]uint32
	missing := Slots
	for n := uint32(1); missing > 0; n++ {
		slot := Slot(strconv.FormatUint(uint64(n), 36))
		if tags[slot] == 0 {
			tags[slot] = n
			missing--
		}
	}
	return &tags
})

// crc16 is the XMODEM variant. go-redis keeps its own in an internal package.
func crc16(text string) (crc uint16) {
	const polynomial = 0x1021
	for i := range len(text) {
		crc ^= uint16(text[i]) << 8
		for range 8 {
			crc = crc<<1 ^ polynomial*(crc>>15)
		}
	}
	return crc
}
