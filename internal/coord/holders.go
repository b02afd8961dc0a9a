package coord

import (
	"encoding/binary"
	"sync/atomic"

	"github.com/gorgecache/gorge/internal/format"
)

// holders names the holders of a node's locks. The first half of each name is the same, which tells lock.lua that two are on one node.
type holders struct {
	// first is random.
	first uint64
	count atomic.Uint32
}

func (h *holders) next() format.Holder {
	return format.Holder(binary.BigEndian.AppendUint64(nil, h.first^uint64(h.count.Add(1))))
}
