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
	// rest is set in a cell that has no tag, and stands for an entry's cells from the second on.
	rest *[]*cell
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
	c.noteInvalidation(s, hash)
	if cell := s.cells[tag]; cell != nil {
		//guard:tag-cell skip -> TestInvalidatedAbsence
		cell.dead.Store(true)
		delete(s.cells, tag)
	}
}

// tagHash differs from the hash of a key with the same text.
func (c *Cache) tagHash(tag string) uint64 { return ^maphash.String(c.seed, tag) }

func (c *Cache) attach(e *Entry, since Stamp) {
	if len(e.Tags) <= len(e.cells) {
		for i, tag := range e.Tags {
			e.cells[i] = c.acquire(tag, since)
		}
		return
	}
	all := make([]*cell, len(e.Tags))
	for i, tag := range e.Tags {
		all[i] = c.acquire(tag, since)
	}
	rest := all[1:]
	e.cells = [2]*cell{all[0], {rest: &rest}}
}

// hasDeadTag reports whether one of e's tags has been invalidated.
func (e *Entry) hasDeadTag() bool {
	for _, cell := range &e.cells {
		if cell == nil {
			return false
		}
		if cell.dead.Load() {
			return true
		}
	}
	rest := e.cells[1].rest
	return rest != nil && slices.ContainsFunc(*rest, func(c *cell) bool { return c.dead.Load() })
}

// acquire checks the history and joins the cell under one lock, so that an
// invalidation is found in the one or reaches the entry through the other.
func (c *Cache) acquire(tag string, stamp Stamp) *cell {
	hash := c.tagHash(tag)
	s := c.shard(hash)
	s.mu.Lock()
	defer s.mu.Unlock()
	//guard:tag-history false -> read.TestHeldReplyIsNotKept/InvalidateTags
	if s.invalidatedSince(hash, stamp) {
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

func (c *Cache) detach(e *Entry) { c.release(e.cells[:]) }

func (c *Cache) release(cells []*cell) {
	for _, cell := range cells {
		if cell == nil || cell.dead.Load() {
			continue
		}
		if cell.rest != nil {
			c.release(*cell.rest)
			continue
		}
		s := c.shard(c.tagHash(cell.tag))
		s.mu.Lock()
		cell.refs--
		if cell.refs == 0 && !cell.dead.Load() {
			delete(s.cells, cell.tag)
		}
		s.mu.Unlock()
	}
}
