package l1

// ghosts remember keys that have left L1, by 16 bits of their hashes. Each one takes the slot of an earlier one,
// so a key is remembered until about as many others have been added as there are slots.
type ghosts struct{ marks []uint16 }

// fit keeps the number of slots within half and twice of size. A change forgets every key.
func (g *ghosts) fit(size int64) {
	if slots := int64(len(g.marks)); slots <= size/2 || slots > 2*size+1 {
		g.marks = make([]uint16, size+1)
	}
}

func (g *ghosts) slot(hash uint64) *uint16 { return &g.marks[hash%uint64(len(g.marks))] }

// mark is never 0, which is an empty slot.
func mark(hash uint64) uint16 { return max(uint16(hash>>48), 1) }

func (g *ghosts) add(hash uint64) {
	if g.marks != nil {
		*g.slot(hash) = mark(hash)
	}
}

func (g *ghosts) has(hash uint64) bool { return g.marks != nil && *g.slot(hash) == mark(hash) }

func (g *ghosts) remove(hash uint64) {
	if g.has(hash) {
		*g.slot(hash) = 0
	}
}
