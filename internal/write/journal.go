package write

import (
	"hash/maphash"
	"slices"
	"strings"
	"sync"

	"github.com/gorgecache/gorge/internal/l2"
)

// A journal keeps at least the newest names up to these bounds, and at most half as much again.
const (
	journalNames = 100_000
	journalBytes = 16 << 20
)

// A journal remembers the newest confirmed writes, in case Redis loses them. Its zero value is empty.
//
// A write only appends to it. Repeats are merged when it is full, and when a loss is looked up.
type journal struct {
	// editing is held while the lines are rewritten, which does not hold up appends.
	editing sync.Mutex
	// forgotten has, for each marker, the highest count among the lines that were dropped for room.
	forgotten map[*l2.Marker]uint64

	mu    sync.Mutex
	lines []line // the oldest first
	bytes int
}

// A line says that a name was removed on one master.
type line struct {
	name l2.Name
	at   l2.Position
	// write is the same for all writes of the same names. If one name of a write is lost, all are
	// repaired: an entry that stayed removed may since have been rebuilt from one that came back.
	write uint64
}

var writeSeed = maphash.MakeSeed()

// add notes one confirmed write, whose scans stand at scanned. It reports whether part of it is known to be lost already.
func (j *journal) add(outcomes []l2.Outcome, scanned []l2.Position) (lost bool) {
	var write uint64
	for _, o := range outcomes {
		write += maphash.Comparable(writeSeed, o.Name)
	}
	j.mu.Lock()
	for _, o := range outcomes {
		name := l2.Name{Kind: o.Kind, Text: strings.Clone(o.Text)}
		positions := []l2.Position{o.At}
		if name.Scans() {
			positions = scanned
		}
		for _, at := range positions {
			//guard:repaired-whole replace arg 2 with line{name, at, maphash.Comparable(writeSeed, name)} -> TestWriteLostOnOneMasterIsRepairedWhole/cluster
			j.lines = append(j.lines, line{name, at, write})
			j.bytes += len(name.Text)
			lost = lost || at.Lost()
		}
	}
	j.mu.Unlock()
	j.makeRoom()
	return lost
}

// makeRoom merges repeats and drops the oldest lines if the journal is full, unless another call is doing so.
func (j *journal) makeRoom() {
	for j.full() && j.editing.TryLock() {
		j.edit(func(lines []line) []line { return j.dropOldest(mergeRepeats(lines)) })
		j.editing.Unlock()
	}
}

func (j *journal) full() bool {
	j.mu.Lock()
	defer j.mu.Unlock()
	return len(j.lines) > journalNames*3/2 || j.bytes > journalBytes*3/2
}

// edit replaces the present lines with what rewrite makes of them. The caller holds editing.
func (j *journal) edit(rewrite func([]line) []line) {
	j.mu.Lock()
	old := slices.Clip(j.lines)
	j.mu.Unlock()
	removedBytes := bytesIn(old)
	rewritten := rewrite(old)
	removedBytes -= bytesIn(rewritten)

	j.mu.Lock()
	defer j.mu.Unlock()
	j.lines = slices.Concat(rewritten, j.lines[len(old):])
	j.bytes -= removedBytes
}

func bytesIn(lines []line) (bytes int) {
	for _, l := range lines {
		bytes += len(l.name.Text)
	}
	return bytes
}

// mergeRepeats keeps, of the writes of the same names, the lines that Redis ran last. If Redis has those, the others do not matter.
func mergeRepeats(lines []line) []line {
	type repeat struct {
		name   l2.Name
		marker *l2.Marker
		write  uint64
	}
	last := make(map[repeat]uint64, len(lines))
	for _, l := range lines {
		r := repeat{l.name, l.at.Marker, l.write}
		last[r] = max(last[r], l.at.Count)
	}
	merged := make([]line, 0, len(last))
	for _, l := range lines {
		r := repeat{l.name, l.at.Marker, l.write}
		count, wanted := last[r]
		if wanted && count == l.at.Count && l.at.Watched() {
			merged = append(merged, l)
			delete(last, r)
		}
	}
	return merged
}

func (j *journal) dropOldest(lines []line) []line {
	forgotten := make(map[*l2.Marker]uint64)
	for marker, count := range j.forgotten {
		if (l2.Position{Marker: marker}).Watched() {
			forgotten[marker] = count
		}
	}
	for bytes := bytesIn(lines); len(lines) > journalNames || bytes > journalBytes; lines = lines[1:] {
		oldest := lines[0]
		forgotten[oldest.at.Marker] = max(forgotten[oldest.at.Marker], oldest.at.Count)
		bytes -= len(oldest.name.Text)
	}
	j.forgotten = forgotten
	return lines
}

// takeLost removes the writes of which isLost picks a line, and returns their names, the newest first.
func (j *journal) takeLost(isLost func(l2.Position) bool) (names []l2.Name) {
	j.editing.Lock()
	defer j.editing.Unlock()
	j.edit(func(lines []line) []line {
		lines = mergeRepeats(lines)
		lostWrites := make(map[uint64]bool)
		for _, l := range lines {
			if isLost(l.at) {
				lostWrites[l.write] = true
			}
		}
		taken := make(map[l2.Name]bool)
		return slices.DeleteFunc(lines, func(l line) bool {
			if lostWrites[l.write] && !taken[l.name] {
				taken[l.name] = true
				names = append(names, l.name)
			}
			return lostWrites[l.write]
		})
	})
	slices.Reverse(names)
	return names
}

// forgot reports whether a line at or after from was dropped for room.
func (j *journal) forgot(from l2.Position) bool {
	j.editing.Lock()
	defer j.editing.Unlock()
	return j.forgotten[from.Marker] >= from.Count
}

// move gives the lines of one marker a position on another.
func (j *journal) move(m l2.Move) {
	j.editing.Lock()
	defer j.editing.Unlock()
	j.edit(func(lines []line) []line {
		lines = slices.Clone(lines)
		for i, l := range lines {
			if l.at.Marker == m.From {
				lines[i].at = m.To
			}
		}
		return lines
	})
	if j.forgotten[m.From] > 0 {
		j.forgotten[m.To.Marker] = m.To.Count
	}
}
