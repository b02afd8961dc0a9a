package format

import "testing"

func TestSlots(t *testing.T) {
	const checkValue = 0x31C3 // of this CRC
	for key, want := range map[string]int{"123456789": checkValue, "a{123456789}b{c}": checkValue, "{}{a}": int(crc16("{}{a}")) % Slots} {
		if got := Slot(key); got != want {
			t.Errorf("the slot of %q is %d, want %d", key, got, want)
		}
	}
	for slot := range Slots {
		if got := Slot("ns:g#" + SlotTag(slot)); got != slot {
			t.Fatalf("the tag of slot %d is in slot %d", slot, got)
		}
	}
}
