package l1

import (
	"hash/maphash"
	"slices"
	"sync/atomic"
)

// A cell is shared by the entries that carry one tag. Killing it invalidates
// them all at once, and it goes with the last of them.
type cell struct {
	dead atomic.Bool
	refs int32
	tag  string
}

// killed stands for a tag that was invalidated before the entry reached L1.
var killed = func() *cell {
	c := new(cell)
	c.dead.Store(true)
	return c
}()

// InvalidateTag supersedes every result that carries tag and was stamped before now.
func (c *Cache) InvalidateTag(tag string) {
	hash := c.tagHash(tag)
	s := c.shard(hash)
	s.mu.Lock()
	defer s.mu.Unlock()
	c.record(s, hash)
	if cell := s.cells[tag]; cell != nil {
		cell.dead.Store(true)
		delete(s.cells, tag)
	}
}

// tagHash differs from the hash of a key with the same text.
func (c *Cache) tagHash(tag string) uint64 { return ^maphash.String(c.seed, tag) }

func (c *Cache) attach(e *Entry) {
	e.cells = slices.Grow(e.fewCells[:0], len(e.Tags))
	for _, tag := range e.Tags {
		e.cells = append(e.cells, c.acquire(tag, e.Stamp))
	}
}

// acquire checks the history and joins the cell under one lock, so that an
// invalidation is found in the one or reaches the entry through the other.
func (c *Cache) acquire(tag string, stamp Stamp) *cell {
	hash := c.tagHash(tag)
	s := c.shard(hash)
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.history.since(hash, stamp) {
		return killed
	}
	shared := s.cells[tag]
	if shared == nil {
		if s.cells == nil {
			s.cells = make(map[string]*cell)
		}
		shared = &cell{tag: tag}
		s.cells[tag] = shared
	}
	shared.refs++
	return shared
}

func (c *Cache) detach(e *Entry) {
	for _, cell := range e.cells {
		if cell.dead.Load() {
			continue
		}
		s := c.shard(c.tagHash(cell.tag))
		s.mu.Lock()
		if cell.refs--; cell.refs == 0 && !cell.dead.Load() {
			delete(s.cells, cell.tag)
		}
		s.mu.Unlock()
	}
}
