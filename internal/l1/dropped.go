package l1

// dropped remembers keys that L1 has dropped, by 16 bits of their hashes. Each one takes the slot of an earlier one.
type dropped struct{ hashes []uint16 }

// again notes the hash, and reports whether it was there already. The table has about two slots for each of L1's items.
func (d *dropped) again(hash uint64, items int64) bool {
	if int64(len(d.hashes)) <= items {
		d.hashes = make([]uint16, 2*items+1)
	}
	slot := &d.hashes[hash%uint64(len(d.hashes))]
	mark := uint16(hash >> 48)
	known := *slot == mark
	*slot = mark
	return known
}
